package backing

import "golang.org/x/sys/unix"

// Calls are the system calls in which filesystems differ, for the fake to replace. An empty name stands for dir itself.
type Calls interface {
	Open(dir int, name string, flags int, mode uint32) (int, error)
	Stat(dir int, name string, st *unix.Stat_t) error
	// Refresh makes the next Stat ask the filesystem, and not the kernel's cache. That Stat meets any failure.
	Refresh(dir int, name string)
	Handle(dir int, name string) (unix.FileHandle, error)
	Pread(fd int, p []byte, offset int64) (int, error)
	Pwrite(fd int, p []byte, offset int64) (int, error)
	Truncate(fd int, size int64) error
	SetTimes(fd int, times []unix.Timespec) error
	Sync(fd int, metadata bool) error
	Syncfs(fd int) error
	Flock(fd, how int) error
	Unlink(dir int, name string, flags int) error
	Rename(fromDir int, from string, toDir int, to string, flags uint) error
}

// Linux makes the real calls.
type Linux struct{}

func (Linux) Open(dir int, name string, flags int, mode uint32) (int, error) {
	return unix.Openat(dir, name, flags, mode)
}

const atSelf = unix.AT_EMPTY_PATH | unix.AT_SYMLINK_NOFOLLOW

func (Linux) Stat(dir int, name string, st *unix.Stat_t) error {
	if name == "" {
		return unix.Fstat(dir, st)
	}
	return unix.Fstatat(dir, name, st, unix.AT_SYMLINK_NOFOLLOW)
}

func (Linux) Refresh(dir int, name string) {
	_ = unix.Statx(dir, name, atSelf|unix.AT_STATX_FORCE_SYNC, unix.STATX_BASIC_STATS, new(unix.Statx_t))
}

func (Linux) Handle(dir int, name string) (unix.FileHandle, error) {
	handle, _, err := unix.NameToHandleAt(dir, name, unix.AT_EMPTY_PATH)
	return handle, err
}

func (Linux) Pread(fd int, p []byte, offset int64) (int, error)  { return unix.Pread(fd, p, offset) }
func (Linux) Pwrite(fd int, p []byte, offset int64) (int, error) { return unix.Pwrite(fd, p, offset) }
func (Linux) Truncate(fd int, size int64) error                  { return unix.Ftruncate(fd, size) }
func (Linux) Syncfs(fd int) error                                { return unix.Syncfs(fd) }
func (Linux) Flock(fd, how int) error                            { return unix.Flock(fd, how) }
func (Linux) Unlink(dir int, name string, flags int) error       { return unix.Unlinkat(dir, name, flags) }

func (Linux) SetTimes(fd int, times []unix.Timespec) error {
	return unix.UtimesNanoAt(fd, "", times, unix.AT_EMPTY_PATH)
}

func (Linux) Sync(fd int, metadata bool) error {
	if metadata {
		return unix.Fsync(fd)
	}
	return unix.Fdatasync(fd)
}

func (Linux) Rename(fromDir int, from string, toDir int, to string, flags uint) error {
	return unix.Renameat2(fromDir, from, toDir, to, flags)
}

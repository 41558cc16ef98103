package backing

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Calls are the system calls in which filesystems differ, and all that change one, for tests to replace. An empty name stands for dir itself.
type Calls interface {
	Open(dir int, name string, flags int, mode uint32) (int, error)
	// OpenBeneath follows no symlink, and makes no file.
	OpenBeneath(dir int, path string, flags int) (int, error)
	ReadDir(fd int, buffer []byte) (int, error)
	Stat(dir int, name string, st *unix.Stat_t) error
	// Refresh makes the next Stat ask the filesystem, and not the kernel's cache. That Stat meets any failure.
	Refresh(dir int, name string)
	Handle(dir int, name string) (unix.FileHandle, error)
	Pread(fd int, p []byte, offset int64) (int, error)
	Pwrite(fd int, p []byte, offset int64) (int, error)
	Truncate(fd int, size int64) error
	Punch(fd int, offset, length int64) error
	SetTimes(fd int, times []unix.Timespec) error
	Chmod(fd int, mode uint32) error
	Chown(fd, uid, gid int) error
	SetXattr(fd int, name string, value []byte, flags int) error
	RemoveXattr(fd int, name string) error
	Sync(fd int, metadata bool) error
	Syncfs(fd int) error
	Flock(fd, how int) error
	Mkdir(dir int, name string, mode uint32) error
	Mknod(dir int, name string, mode uint32, device int) error
	Symlink(target string, dir int, name string) error
	Link(fromDir int, from string, toDir int, to string) error
	Unlink(dir int, name string, flags int) error
	Rename(fromDir int, from string, toDir int, to string, flags uint) error
}

// Linux makes the real calls.
type Linux struct{}

func (Linux) Open(dir int, name string, flags int, mode uint32) (int, error) {
	return unix.Openat(dir, name, flags, mode)
}

func (Linux) OpenBeneath(dir int, path string, flags int) (int, error) {
	return unix.Openat2(dir, path, &unix.OpenHow{Flags: uint64(flags), Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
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

func (Linux) ReadDir(fd int, buffer []byte) (int, error)    { return unix.Getdents(fd, buffer) }
func (Linux) Mkdir(dir int, name string, mode uint32) error { return unix.Mkdirat(dir, name, mode) }
func (Linux) Symlink(target string, dir int, name string) error {
	return unix.Symlinkat(target, dir, name)
}
func (Linux) Chown(fd, uid, gid int) error {
	return unix.Fchownat(fd, "", uid, gid, unix.AT_EMPTY_PATH)
}
func (Linux) RemoveXattr(fd int, name string) error { return unix.Removexattr(procPath(fd), name) }

func (Linux) SetXattr(fd int, name string, value []byte, flags int) error {
	return unix.Setxattr(procPath(fd), name, value, flags)
}

// Chmod takes a descriptor's short way where it can.
func (Linux) Chmod(fd int, mode uint32) error {
	if err := unix.Fchmod(fd, mode); !errors.Is(err, unix.EBADF) {
		return err
	}
	return unix.Chmod(procPath(fd), mode)
}

func (Linux) Punch(fd int, offset, length int64) error {
	return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
}

func (Linux) Mknod(dir int, name string, mode uint32, device int) error {
	return unix.Mknodat(dir, name, mode, device)
}

func (Linux) Link(fromDir int, from string, toDir int, to string) error {
	if from == "" {
		return unix.Linkat(unix.AT_FDCWD, procPath(fromDir), toDir, to, unix.AT_SYMLINK_FOLLOW)
	}
	return unix.Linkat(fromDir, from, toDir, to, 0)
}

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

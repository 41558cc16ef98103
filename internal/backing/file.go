package backing

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// File is a descriptor of anything on a Volume. One that was opened with O_PATH takes every call
// but those on content. The zero File is not open.
type File struct {
	*Volume
	fd int
}

var plainVolume = NewVolume(Quirks{}, Linux{})

// Plain takes a descriptor whose filesystem is given no special care.
func Plain(fd int) File { return File{plainVolume, fd} }

// OpenDir opens a directory, through any symlinks, and finds out the quirks of its filesystem.
func OpenDir(path string, mayWrite bool) (File, error) {
	dir, err := Plain(unix.AT_FDCWD).Open(path, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return File{}, err
	}
	return dir.On(NewVolume(quirksOf(dir.fd, mayWrite), Linux{})), nil
}

// VolumeAt examines the filesystem that is mounted at a name in the directory.
func (f File) VolumeAt(name string, mayWrite bool) *Volume {
	dir, err := f.Open(name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return NewVolume(Quirks{NamesMatter: true}, f.calls)
	}
	defer dir.Close()
	return &Volume{quirks: quirksOf(dir.fd, mayWrite), calls: f.calls, isNested: true}
}

// On is for a File that a path has led to across a mount point.
func (f File) On(v *Volume) File { return File{v, f.fd} }

// IsOpen is false for the zero File.
func (f File) IsOpen() bool { return f.Volume != nil }

// Descriptor is the number that the kernel knows it by.
func (f File) Descriptor() int { return f.fd }

// Close reports nothing, as what was written has been through Flush or Sync.
func (f File) Close() {
	if f.IsOpen() {
		closeFD(f.fd)
	}
}

func closeFD(fd int) { _ = unix.Close(fd) }

// procPath reaches the very inode that fd holds, even a symlink, for the calls that take no O_PATH descriptor.
func procPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

func (f File) opened(open func() (int, error)) (File, error) {
	fd, err := counted(open)
	if err != nil {
		return File{}, err
	}
	return File{f.Volume, fd}, nil
}

// Duplicate returns another descriptor of the same open file.
func (f File) Duplicate() (File, error) {
	return f.opened(func() (int, error) { return unix.FcntlInt(uintptr(f.fd), unix.F_DUPFD_CLOEXEC, 0) })
}

// Become makes f's number stand for other, which it closes. Those who use f meanwhile get either.
func (f File) Become(other File) error {
	defer other.Close()
	return unix.Dup3(other.fd, f.fd, unix.O_CLOEXEC)
}

// Open opens a name in the directory, and leaves its access time where that is allowed.
func (f File) Open(name string, flags int) (File, error) {
	opened, err := f.Create(name, flags|unix.O_NOATIME, 0)
	if errors.Is(err, unix.EPERM) {
		return f.Create(name, flags, 0)
	}
	return opened, err
}

// Create is Open for flags that can make a file.
func (f File) Create(name string, flags int, mode uint32) (File, error) {
	return f.opened(func() (int, error) { return f.calls.Open(f.fd, name, flags|unix.O_CLOEXEC, mode) })
}

// Reopen opens the same inode anew.
func (f File) Reopen(flags int) (File, error) { return f.Open(procPath(f.fd), flags) }

// ReopenLending is Reopen for a process without privileges. It lends itself the read and write bits that
// it lacks, if it owns the file: even a write to a 0200 file must read the blob. st is kept current.
func (f File) ReopenLending(flags int, st *unix.Stat_t) (File, error) {
	opened, err := f.Reopen(flags)
	mode := st.Mode &^ unix.S_IFMT
	if !errors.Is(err, unix.EACCES) || f.Chmod(mode|0o600) != nil {
		return opened, err
	}
	opened, err = f.Reopen(flags)
	if err = errors.Join(err, f.Chmod(mode), f.Stat(st)); err != nil {
		opened.Close()
		return File{}, err
	}
	return opened, nil
}

// OpenBeneath opens a path of any length under the directory. It follows no symlink,
// so one that is swapped into the tree cannot lead outside it.
func (f File) OpenBeneath(path string, flags int) (File, error) {
	if len(path) >= unix.PathMax {
		return f.openInTwoSteps(path, strings.LastIndexByte(path[:unix.PathMax], '/'), flags)
	}
	flags |= unix.O_NOFOLLOW | unix.O_CLOEXEC
	opened, err := f.opened(func() (int, error) { return f.calls.OpenBeneath(f.fd, path, flags) })
	switch {
	case errors.Is(err, unix.ELOOP):
		return File{}, unix.ENOTDIR // as for any other file in the way
	case flags&unix.O_PATH == 0 || !IsOneOf(err, unix.ENOSYS, unix.EPERM):
		return opened, err
	}
	// Some containers block openat2, and there unpack is the only way to the data.
	return f.openByElements(path, flags)
}

func (f File) openByElements(path string, flags int) (File, error) {
	if path == ".." {
		return File{}, unix.EXDEV
	} else if cut := strings.IndexByte(path, '/'); cut >= 0 {
		return f.openInTwoSteps(path, cut, flags)
	}
	return f.Create(path, flags|unix.O_NOFOLLOW, 0)
}

func (f File) openInTwoSteps(path string, slash, flags int) (File, error) {
	if slash < 0 {
		return File{}, unix.ENAMETOOLONG
	}
	dir, err := f.OpenBeneath(path[:slash], unix.O_PATH|unix.O_DIRECTORY)
	if err != nil {
		return File{}, err
	}
	defer dir.Close()
	return dir.OpenBeneath(path[slash+1:], flags)
}

// TryOpenat2 returns what keeps a path beneath the directory from being opened in one call, as a mount needs.
func (f File) TryOpenat2() error {
	self, err := f.opened(func() (int, error) {
		return unix.Openat2(f.fd, ".", &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC})
	})
	self.Close()
	return err
}

// IsSameAs reports whether the kernel takes f and a name in dir for one inode. If not, they may still be twins.
func (f File) IsSameAs(dir File, name string) bool {
	ours, ourErr := f.calls.Handle(f.fd, "")
	theirs, theirErr := f.calls.Handle(dir.fd, name)
	var a, b unix.Statx_t
	const identity = unix.STATX_INO | unix.STATX_BTIME
	switch {
	case unix.Statx(f.fd, "", atSelf, identity, &a) != nil || unix.Statx(dir.fd, name, atSelf, identity, &b) != nil:
		return false
	case a.Ino != b.Ino || a.Dev_major != b.Dev_major || a.Dev_minor != b.Dev_minor:
		return false
	case ourErr == nil && theirErr == nil:
		return ours.Type() == theirs.Type() && bytes.Equal(ours.Bytes(), theirs.Bytes())
	}
	// SMB has no handles. Its client tells files apart by number and time of birth.
	return f.IsSolid() || !f.quirks.CachesEachName && a.Mask&b.Mask&unix.STATX_BTIME != 0 && a.Btime == b.Btime
}

package backing

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// closeOnItsWay bounds the wait for a close that has returned, and has yet to reach the filesystem.
const closeOnItsWay = 500 * time.Millisecond

// Mkdir makes a directory in the directory.
func (f File) Mkdir(name string, mode uint32) error { return f.calls.Mkdir(f.fd, name, mode) }

// Mknod makes a special file in the directory.
func (f File) Mknod(name string, mode uint32, device int) error {
	return f.calls.Mknod(f.fd, name, mode, device)
}

// Symlink makes a symlink in the directory.
func (f File) Symlink(target, name string) error { return f.calls.Symlink(target, f.fd, name) }

// Link gives file another name, in the directory.
func (f File) Link(file File, name string) error { return f.calls.Link(file.fd, "", f.fd, name) }

// Unlink removes a name that is no directory.
func (f File) Unlink(name string) error { return f.calls.Unlink(f.fd, name, 0) }

// Rmdir outwaits the files that have been deleted, and go at their last close.
func (f File) Rmdir(name string) (err error) {
	Retry(closeOnItsWay, func() bool {
		err = f.calls.Unlink(f.fd, name, unix.AT_REMOVEDIR)
		return f.IsSolid() || !errors.Is(err, unix.ENOTEMPTY) || !f.holdsOnlyDeleted(name)
	})
	return err
}

// RmdirEvenReadOnly is Rmdir, but takes off a read-only mark that is in its way.
func (f File) RmdirEvenReadOnly(name string) error {
	err := f.Rmdir(name)
	if !f.quirks.KeepsReadOnlyDirs || !errors.Is(err, unix.EACCES) {
		return err
	}
	dir, openErr := f.Open(name, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if openErr != nil {
		return err
	}
	var st unix.Stat_t
	isWritable := dir.Stat(&st) == nil && dir.Chmod(st.Mode&^unix.S_IFMT|unix.S_IWUSR) == nil
	if dir.Close(); !isWritable {
		return err
	}
	return f.Rmdir(name)
}

// Hides reports whether name is the filesystem's own for a file that is deleted but still open.
func (v *Volume) Hides(name string) bool {
	return v.quirks.HiddenNames != nil && v.quirks.HiddenNames.MatchString(name)
}

func (f File) holdsOnlyDeleted(name string) bool {
	dir, err := f.Open(name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return false
	}
	listing := os.NewFile(uintptr(dir.fd), name)
	defer func() { _ = listing.Close() }() // it was only read
	names, _ := listing.Readdirnames(64)
	return !slices.ContainsFunc(names, func(name string) bool {
		var st unix.Stat_t
		return !f.Hides(name) && dir.StatAt(name, &st) == nil && st.Nlink > 0
	})
}

// Rename moves a name from the directory to toDir. It takes the flags of renameat2.
func (f File) Rename(from string, toDir File, to string, flags uint) (err error) {
	// SMB does not move a directory while it is open, and nothing tells of a directory's close.
	Retry(closeOnItsWay, func() bool {
		var st unix.Stat_t
		err = f.calls.Rename(f.fd, from, toDir.fd, to, flags)
		return !f.quirks.BusyWhileOpen || !errors.Is(err, unix.EACCES) || f.StatAt(from, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFDIR
	})
	return err
}

// StatRenamed is StatAt for a name that a file has just been moved to. Its number may go with its name.
func (f File) StatRenamed(name string, st *unix.Stat_t) error {
	if f.quirks.CachesEachName {
		f.calls.Refresh(f.fd, name)
	}
	return f.StatAt(name, st)
}

// ExpectMoreNames follows the making of a file in the directory. The kernel will want the directory's
// attributes for the next name, and on a share that round trip can pass meanwhile.
func (f File) ExpectMoreNames() {
	if !f.quirks.CachesEachName {
		return
	}
	if dir, err := f.Duplicate(); err == nil {
		go func() {
			_ = dir.Stat(new(unix.Stat_t)) // the request that needs them meets the same failure
			dir.Close()
		}()
	}
}

// ReadDir fills buffer with the next entries, as getdents does. A directory that has been deleted is empty.
func (f File) ReadDir(buffer []byte) (int, error) {
	length, err := counted(func() (int, error) { return f.calls.ReadDir(f.fd, buffer) })
	if errors.Is(err, unix.ENOENT) {
		return 0, nil
	}
	return length, err
}

// Names lists the directory.
func (f File) Names() ([]string, error) { return f.NamesStarting("") }

// NamesStarting lists those of the directory's names that start with prefix.
func (f File) NamesStarting(prefix string) (names []string, _ error) {
	dir, err := f.Open(".", unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	for buffer := make([]byte, 16<<10); ; {
		length, err := dir.ReadDir(buffer)
		if length == 0 {
			return names, err
		}
		_, _, read := unix.ParseDirent(buffer[:length], -1, nil)
		names = append(names, slices.DeleteFunc(read, func(name string) bool { return !strings.HasPrefix(name, prefix) })...)
	}
}

// SeekDir takes an offset that an entry gave, or 0.
func (f File) SeekDir(offset int64) error {
	_, err := unix.Seek(f.fd, offset, io.SeekStart)
	return err
}

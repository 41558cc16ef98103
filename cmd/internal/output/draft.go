package output

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// A draft is a file that will replace target. Where the filesystem allows, it
// has no name until then, so that not even SIGKILL leaves it behind.
type draft struct {
	file   *os.File
	target string
	path   string // a hidden name in target's directory
	linked bool   // whether path exists
}

func newDraft(target string) (*draft, error) {
	// filepath.Dir would remove "link/..", which the kernel resolves differently.
	dir, _ := filepath.Split(target)
	d := &draft{target: target, path: dir + ".lz78fs-" + rand.Text()}
	var err error
	if d.file, err = os.OpenFile(dir+".", os.O_RDWR|unix.O_TMPFILE, 0o600); err == nil {
		if _, err := os.Stat(d.descriptorPath()); err == nil {
			return d, nil
		}
		_ = d.file.Close() // without /proc it could never be given a name
	}
	return d, d.createNamed()
}

func (d *draft) createNamed() (err error) {
	d.file, err = os.OpenFile(d.path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	d.linked = err == nil
	return err
}

func (d *draft) descriptorPath() string { return "/proc/self/fd/" + strconv.Itoa(int(d.file.Fd())) }

// inheritOwner keeps as much of the old file's ownership as this user may.
func (d *draft) inheritOwner(old fs.FileInfo) {
	if stat, ok := old.Sys().(*syscall.Stat_t); ok {
		_ = d.file.Chown(-1, int(stat.Gid))
		_ = d.file.Chown(int(stat.Uid), -1)
	}
}

// publish closes the draft and renames it, or else removes it.
func (d *draft) publish() (err error) {
	if !d.linked {
		// The long sync comes while a kill still leaves nothing behind.
		if err = d.syncIfReplacing(); err == nil {
			err = unix.Linkat(unix.AT_FDCWD, d.descriptorPath(), unix.AT_FDCWD, d.path, unix.AT_SYMLINK_FOLLOW)
		}
		d.linked = err == nil
	}
	if err == nil {
		err = d.syncIfReplacing()
	}
	// Some filesystems report a full disk only at close, so that comes first.
	if closeErr := d.file.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = os.Rename(d.path, d.target)
	}
	if err != nil {
		d.remove()
	}
	return err
}

// syncIfReplacing keeps a power cut from taking the old content and the new.
func (d *draft) syncIfReplacing() error {
	if _, err := os.Lstat(d.target); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// Both errors say that this filesystem has no such thing as a sync.
	if err := syncFile(d.file); !errors.Is(err, unix.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

// syncFile is replaced by tests.
var syncFile = (*os.File).Sync

func (d *draft) remove() {
	if d.linked {
		_ = os.Remove(d.path) // the failure that led here is the one to report
		d.linked = false
	}
}

// Spool returns a scratch file in [os.TempDir] that has no name, and so
// disappears with the process.
func Spool() (*os.File, error) {
	d, err := newDraft(os.TempDir() + "/")
	if err != nil {
		return nil, Failure("create a temporary file in", os.TempDir(), err)
	}
	d.remove()
	return d.file, nil
}

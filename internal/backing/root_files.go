package backing

import (
	"errors"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// CloseWait bounds a job's wait for a filesystem to act on a close that has returned.
const CloseWait = 10 * time.Second

// Open follows no symlink, never blocks on a FIFO, and shows what was written under any of the file's names.
func (r *Root) Open(name string, flags int) (f File, err error) {
	flags |= unix.O_NOFOLLOW | unix.O_NONBLOCK
	err = r.At(name, func(dir File, base string) (err error) {
		if flags&unix.O_CREAT != 0 {
			f, err = dir.Create(base, flags, 0o600)
		} else {
			f, err = dir.Open(base, flags)
		}
		return err
	})
	if err == nil && f.quirks.CachesEachName && flags&(unix.O_PATH|unix.O_DIRECTORY|unix.O_CREAT) == 0 {
		f.dropKernelCache()
	}
	return f, err
}

// OpenToRead outwaits SMB, which refuses a file that was open under another name a moment ago.
func (r *Root) OpenToRead(name string, hasOtherNames bool) (f File, err error) {
	Retry(CloseWait, func() bool {
		f, err = r.Open(name, unix.O_RDONLY)
		return !hasOtherNames || !errors.Is(err, unix.EINVAL)
	})
	return f, err
}

// With runs use on what Open gives.
func (r *Root) With(name string, flags int, use func(File) error) error {
	f, err := r.Open(name, flags)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(f)
}

// StatCurrent asks the disk or the server, and no cache.
func (r *Root) StatCurrent(name string) (st unix.Stat_t, err error) {
	err = r.With(name, unix.O_PATH, func(f File) error {
		if err := f.StatCurrent(&st); err != nil || !f.quirks.StatNeedsOpen || st.Mode&unix.S_IFMT != unix.S_IFREG {
			return err
		}
		opened, _ := r.Open(name, unix.O_RDONLY) // if it cannot be opened, the cache is all there is
		opened.Close()
		return f.StatCurrent(&st)
	})
	return st, err
}

// StatCurrent is Stat past the kernel's cache.
func (f File) StatCurrent(st *unix.Stat_t) error {
	f.calls.Refresh(f.fd, "")
	return f.Stat(st)
}

// StatListed is StatAt for a name that a listing has just given.
func (f File) StatListed(name string, st *unix.Stat_t) error {
	if f.quirks.ListsStaleAttributes {
		f.calls.Refresh(f.fd, name)
	}
	return f.StatAt(name, st)
}

// IsEmpty takes the length that StatListed gave, and asks again where that may be stale.
func (r *Root) IsEmpty(name string, listedLength int64) bool {
	if listedLength > 0 || !r.Dir.quirks.StatNeedsOpen {
		return listedLength == 0
	}
	now, err := r.StatCurrent(name)
	return err == nil && now.Size == 0
}

// Names lists a directory. With an error, it returns the names up to it.
func (r *Root) Names(dir string) ([]string, error) {
	f, err := r.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: r.Show(dir), Err: err}
	}
	listing := os.NewFile(uintptr(f.fd), r.Show(dir))
	defer func() { _ = listing.Close() }() // it was only read
	return listing.Readdirnames(-1)
}

// HidesAnyIn reports whether a directory still holds a deleted file under a hidden name.
func (r *Root) HidesAnyIn(dir string) bool {
	if r.Dir.quirks.HiddenNames == nil {
		return false
	}
	names, _ := r.Names(dir) // what cannot be listed cannot be waited for
	return slices.ContainsFunc(names, r.Dir.Hides)
}

// AwaitDeletion waits while a name can be seen but not opened. SMB leaves the target of a refused
// rename so, until its client passes on the file's last close, about a second late.
func (r *Root) AwaitDeletion(name string) {
	Retry(CloseWait, func() bool {
		return !r.Dir.quirks.BusyWhileOpen || r.At(name, func(dir File, base string) error {
			f, err := dir.Open(base, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK)
			f.Close()
			if errors.Is(err, unix.ENOENT) && dir.StatAt(base, new(unix.Stat_t)) == nil {
				return err
			}
			return nil
		}) == nil
	})
}

// SyncDir succeeds on the network filesystems that cannot sync a directory, and need not.
func (r *Root) SyncDir(name string) error {
	if err := r.With(name, unix.O_RDONLY|unix.O_DIRECTORY, File.SyncDir); !IsOneOf(err, unix.EINVAL, errors.ErrUnsupported) {
		return err
	}
	return nil
}

// SetModTime does nothing if only the owner could. It gives the access time too, for the filesystems that need both.
func (r *Root) SetModTime(name string, mtime unix.Timespec) error {
	return unlessForbidden(r.With(name, unix.O_PATH, func(f File) error {
		var st unix.Stat_t
		if err := f.Stat(&st); err != nil {
			return err
		}
		return f.SetTimes(st.Atim, mtime)
	}))
}

// Statx tells which mount a name is on, and whether it is that mount's top.
func (r *Root) Statx(name string) (st unix.Statx_t, err error) {
	err = r.At(name, func(dir File, base string) error { return unix.Statx(dir.fd, base, atSelf, unix.STATX_MNT_ID, &st) })
	return st, err
}

package files

import (
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// started lets every File keep a time as an offset, in a third of the room.
var started = time.Now()

// noteIfNoXattrs looks while the file is open as blob anyway. The caller holds mu.
func (f *File) noteIfNoXattrs(blob backing.File) {
	if f.IsOursAlone() && blob.HasNoXattrs() {
		f.noXattrsUntil = time.Since(started) + f.set.Kernel.Lifetime(false)
	}
}

// GetXattr answers by itself, where it can, for the names that the kernel and ls ask of every file.
func (f *File) GetXattr(name string, value []byte) (length int, err error) {
	if n, isArchived := f.Archived(); isArchived {
		switch found, ok := n.Xattr(name); {
		case !ok:
			return 0, unix.ENODATA
		case copy(value, found) < len(found) && len(value) > 0:
			return 0, unix.ERANGE
		default:
			return len(found), nil
		}
	}
	if f.IsRegular() && (name == backing.Capability || name == backing.AccessACL || name == "security.selinux") && f.isKnownToHaveNoXattrs() {
		return 0, unix.ENODATA
	}
	err = f.WithXattrs(func(file backing.File, _ *unix.Stat_t) (err error) {
		length, err = file.GetXattr(name, value)
		return err
	})
	return length, err
}

// ListXattrs returns the names, each ended by a NUL.
func (f *File) ListXattrs() (list []byte, err error) {
	if n, isArchived := f.Archived(); isArchived {
		for _, x := range n.Xattrs {
			list = append(append(list, x.Name...), 0)
		}
		return list, nil
	}
	err = f.WithXattrs(func(file backing.File, _ *unix.Stat_t) (err error) {
		list, err = file.ListXattrs()
		return err
	})
	return list, err
}

func (f *File) isKnownToHaveNoXattrs() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return time.Since(started) < f.noXattrsUntil
}

// WithXattrs is With, except that it does not ask a filesystem that has none.
func (f *File) WithXattrs(use func(file backing.File, st *unix.Stat_t) error) error {
	if !f.Volume.HasXattrs() {
		return unix.ENOTSUP
	}
	return f.With(use)
}

// ChangeXattr is WithXattrs for setting or removing the attribute name.
func (f *File) ChangeXattr(name string, sets bool, use func(file backing.File, st *unix.Stat_t) error) error {
	change := func() error {
		return f.WithXattrs(func(file backing.File, st *unix.Stat_t) error {
			if f.IsRegular() && sets {
				f.noXattrsUntil = 0
			}
			return use(file, st)
		})
	}
	return f.ChangeAttributes(func() error {
		if n, isArchived := f.Archived(); isArchived && !sets {
			if _, found := n.Xattr(name); !found && (name == backing.AccessACL || name == backing.DefaultACL) {
				return nil
			} else if !found {
				return unix.ENODATA
			}
		}
		if name == backing.Capability && sets {
			if err := f.finishWrites(); err != nil {
				return err
			}
		}
		// A job puts back only capabilities and the mode, which an ACL sets.
		if f.Volume.HasXattrs() && (name == backing.Capability || name == backing.AccessACL) {
			return f.keepingJobsOut(change)
		}
		return change()
	})
}

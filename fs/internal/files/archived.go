package files

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/names"
	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// archived is a file as its archive has it. It never changes; an edit puts another in its place.
type archived struct {
	in *openArchive
	archive.Entry
}

// stored returns nil for a file that has a backing file: one that is loose, or Copied.
func (f *File) stored() *archived {
	if a := f.archived.Load(); a != nil && !a.Copied {
		return a
	}
	return nil
}

// Archived returns the attributes of a file that has no backing file.
func (f *File) Archived() (n archive.Inode, isArchived bool) {
	if a := f.stored(); a != nil {
		return a.in.Trusted(a.Inode), true
	}
	return n, false
}

func (in *openArchive) idOf(inode uint64) names.ArchivedID {
	return names.ArchivedID{Top: in.top.Node, Inode: inode}
}

// shownNumber is far from a filesystem's own, differs between most archives, and is exact as a floating-point number.
func (in *openArchive) shownNumber(inode uint64) uint64 { return 1<<52 | (in.ID()&0xfff)<<40 ^ inode }

// LookUpArchived is LookUp for a name that is not loose.
func (d Dir) LookUpArchived(name string, st *unix.Stat_t) (*File, error) {
	b, err := d.bind()
	if err != nil {
		return nil, err
	} else if len(name) > unix.NAME_MAX && !b.Real && b.in != nil {
		if e, _ := b.in.LookUp(b.Listing, name); e == nil {
			return nil, unix.ENAMETOOLONG
		}
	}
	if b.Listing == 0 {
		return nil, unix.ENOENT
	}
	e, err := b.in.LookUp(b.Listing, name)
	if e == nil {
		return nil, orNotFound(err)
	}
	var copied *unix.Stat_t
	if e.Copied && b.in.Top().StatAt(b.in.CopyPath(e.ID), st) == nil {
		copied = st
	}
	n := d.set.Names.LookUpArchived(d.link(e.Name), b.in.idOf(e.ID), e.Kind(), b.in.shownNumber(e.ID), copied)
	if n == nil {
		return nil, fmt.Errorf("%w: two entries have the inode %d", archive.ErrDamaged, e.ID)
	}
	f := d.set.of(n)
	if f.archived.Load() == nil {
		if e.Copied {
			d.set.Names.SetCopy(n, b.in.CopyPath(e.ID))
		}
		f.archived.Store(&archived{b.in, *e})
	}
	if err = f.Stat(st); e.Copied && errors.Is(err, unix.ESTALE) {
		*st, err = e.Stat(), nil // its copy is lost, and it must still be listed and deleted
		f.present(st)
	}
	if err != nil {
		d.set.Names.Forget(n, 1)
		return nil, err
	}
	return f, nil
}

func orNotFound(err error) error {
	if err == nil {
		return unix.ENOENT
	}
	return err
}

func (f *File) statArchived(a *archived, st *unix.Stat_t) {
	n := a.in.Trusted(a.Inode)
	if *st = n.Stat(); a.Removed {
		st.Nlink = 0
	}
	if f.IsRegular() {
		f.KernelView.ReportSize(st.Size)
		st.Blocks = max(st.Blocks, min(st.Size, 1))
	}
	f.present(st)
}

// SetArchivedAttributes is SetAttributes for a file that is Archived. size is nil if it stays. dropsPrivileges asks to clear set-id bits.
// What an edit cannot do, it leaves for the file's copy.
func (f *File) SetArchivedAttributes(to Attributes, size *int64, dropsPrivileges bool) error {
	a := f.stored()
	update := func(n *archive.Inode) {
		if size != nil {
			n.Size, n.Mtime = *size, backing.Timespec(time.Now())
		}
		setIf(&n.UID, to.UID)
		setIf(&n.GID, to.GID)
		if to.Mode != nil {
			n.Chmod(*to.Mode)
		}
		if to.Atime != nil {
			n.Atime = backing.Timespec(*to.Atime)
		}
		if to.Mtime != nil {
			n.Mtime = backing.Timespec(*to.Mtime)
		}
	}
	after := a.in.Trusted(a.Inode)
	_, hasCapability := after.Xattr(backing.Capability)
	losesPrivileges := !f.IsDir() && (dropsPrivileges && after.Mode&backing.SetIDBits != 0 || hasCapability && (size != nil || to.UID != nil || to.GID != nil))
	needsServer := to.Mode != nil && after.HasForeignACL()
	switch update(&after); {
	case to.Mode != nil && f.Kind == unix.S_IFLNK:
		return unix.ENOTSUP
	case after.Size > a.Size || losesPrivileges || needsServer || !a.in.CanKeep(after):
		return notLooseError{f}
	}
	return f.set.edit(a.in, func() error {
		err := a.in.Update(&a.Entry, update)
		if err == nil && size != nil {
			f.KernelView.Shortened(*size)
		}
		return err
	})
}

func setIf(field, value *uint32) {
	if value != nil {
		*field = *value
	}
}

// copyOut gives the file a backing file, if it has none. The caller does not hold placement.
func (f *File) copyOut() error {
	f.copying.Lock()
	defer f.copying.Unlock()
	for a := f.stored(); a != nil; a = f.stored() {
		name, err := f.build(a)
		if err != nil {
			return err
		}
		err = f.set.runAlone(func() error { return f.Change(func() error { return f.install(a, name) }) })
		if err != nil {
			return fmt.Errorf("copying it out of the archive: %w", err)
		}
	}
	return nil
}

// build takes long for a large file, and holds up nobody else.
func (f *File) build(a *archived) (name string, err error) {
	a.in.inService.RLock()
	defer a.in.inService.RUnlock()
	switch {
	case f.isReclaimed.Load() || !a.in.IsOpen() || f.IsDir() && a.Removed:
		return "", unix.ENOENT
	case !a.in.Writable || !f.set.IsWritable():
		return "", unix.EROFS
	case !f.IsRegular():
		return "", nil
	}
	name, err = a.in.Build(context.Background(), &a.Inode, f.set.config.Policy(f), false)
	if now := f.stored(); err != nil && (now == nil || now.Size != a.Size) {
		return "", nil // a job has reclaimed what it no longer has, and install will find it changed
	}
	return name, err
}

// install does nothing if the file's content is no longer what it was built from.
func (f *File) install(built *archived, name string) error {
	a, in := f.stored(), built.in
	switch {
	case a == nil || a.ID != built.ID || a.Size != built.Size || f.IsRegular() && name == "":
		in.Discard(name)
		return nil
	case f.IsDir() && a.Removed:
		return unix.ENOENT
	case f.IsDir():
		if err := in.MakeReal(in.pathOf(f)); err != nil || f.stored() == nil {
			return err
		}
		return unix.ESTALE
	}
	return in.CopyOut(&a.Entry, in.pathOf(f), name)
}

package files

import (
	"errors"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Removing and renaming, where either name may be archived. Both run as part of a Change of the directory.

// Remove deletes a name.
func (d Dir) Remove(name string, isDir bool) error {
	p, err := d.spotOf(name)
	switch {
	case err != nil:
		return err
	case p.entry != nil && p.entry.IsDir() != isDir:
		return unix.ESTALE
	case p.entry != nil:
		return d.set.edit(p.in, func() error {
			err := p.in.Remove(p.Place, p.entry)
			if err == nil {
				d.set.Names.RemovedArchived(d.link(p.entry.Name))
			}
			return err
		})
	case !d.Backing.IsOpen():
		return unix.ENOENT
	}
	if err := d.clear(p); err != nil {
		return err
	}
	return d.despiteMarkers(name, func() error { return d.removeLoose(name, isDir) })
}

func (d Dir) removeLoose(name string, isDir bool) error {
	victim := d.set.of(d.set.Names.Child(d.link(name)))
	if err := victim.losingName(func() error { return d.set.Names.Remove(d.link(name), d.Backing, isDir) }); err != nil {
		return err
	}
	return d.namesChanged(d.Backing)
}

// despiteMarkers runs remove again if it has failed on a directory that holds only an archive's own files.
func (d Dir) despiteMarkers(name string, remove func() error) error {
	err := remove()
	victim := d.set.of(d.set.Names.Child(d.link(name)))
	if !backing.IsOneOf(err, unix.ENOTEMPTY, unix.EEXIST) || victim == nil || !victim.IsDir() {
		return err
	}
	b, bindErr := victim.bound()
	if bindErr != nil || b.in == nil {
		return errors.Join(bindErr, err)
	}
	if err := d.set.edit(b.in, func() error {
		if err := b.in.Empty(b.in.pathOf(victim)); err != nil || b.in.top != victim {
			return err
		}
		return b.in.dissolve()
	}); err != nil {
		return err
	}
	return remove()
}

// side is one of the two names of a rename.
type side struct {
	Dir
	spot
	file *File // nil if the kernel knows none there
}

func (d Dir) sideOf(name string) (side, error) {
	p, err := d.spotOf(name)
	if p.Name = name; p.entry != nil {
		name = p.entry.Name
	}
	return side{d, p, d.set.of(d.set.Names.Child(d.link(name)))}, err
}

// Rename takes the flags of renameat2.
func (d Dir) Rename(name string, toDir Dir, newName string, flags uint) error {
	from, fromErr := d.sideOf(name)
	to, toErr := toDir.sideOf(newName)
	exchange := flags&unix.RENAME_EXCHANGE != 0
	again := func() error { return d.Rename(name, toDir, newName, flags) }
	switch {
	case fromErr != nil || toErr != nil:
		return errors.Join(fromErr, toErr)
	case from.in != to.in && (from.needsItsArchive() || exchange && to.needsItsArchive()):
		return unix.EXDEV
	case flags&unix.RENAME_NOREPLACE != 0 && to.entry != nil:
		return unix.EEXIST
	case from.entry == nil && !d.Backing.IsOpen():
		return unix.ENOENT
	case exchange && from.entry != nil && to.entry != nil:
		return exchangeArchived(from, to)
	case exchange && to.entry != nil:
		return to.onceLoose(again)
	case from.entry != nil && flags&^unix.RENAME_NOREPLACE != 0:
		return from.onceLoose(again)
	case from.entry != nil:
		return d.set.edit(from.in, func() error { return moveArchived(from, to, flags) })
	}
	return moveLoose(from, to, flags)
}

// needsItsArchive is true of a real directory too, since any directory under it may be marked.
func (s side) needsItsArchive() bool {
	if s.entry != nil || s.in == nil || s.file == nil || !s.file.IsDir() {
		return s.entry != nil
	}
	b, err := s.file.bound()
	return err != nil || b.in == s.in
}

// onceLoose is for a rename that no edit can make.
func (s side) onceLoose(rename func() error) error {
	switch {
	case s.file == nil:
		return unix.ESTALE
	case s.file.stored() != nil:
		return notLooseError{s.file}
	case !s.Backing.IsOpen():
		return notLooseError{s.File}
	}
	if err := s.set.edit(s.in, func() error { return s.in.NameCopy(s.Place, s.entry) }); err != nil {
		return err
	}
	return rename()
}

func exchangeArchived(from, to side) error {
	return from.set.edit(from.in, func() error {
		err := from.in.Exchange(from.entry, to.entry, from.Place, to.Place)
		if err == nil {
			from.set.Names.RenamedArchived(from.link(from.entry.Name), to.link(to.entry.Name), true)
			to.syncLater()
		}
		return err
	})
}

func moveArchived(from, to side, flags uint) error {
	kind, err := to.looseKind(to.Name)
	switch {
	case err != nil:
	case kind != 0 && flags&unix.RENAME_NOREPLACE != 0:
		err = unix.EEXIST
	case kind != 0 && (kind == unix.S_IFDIR) != from.entry.IsDir(), to.entry != nil && to.entry.IsDir() != from.entry.IsDir():
		err = unix.ESTALE // the kernel has checked other files
	case kind != 0 && kind != unix.S_IFDIR:
		err = from.in.MoveOver(from.entry, from.Place, to.Place, func() error { return to.removeLoose(to.Name, false) })
	default:
		if kind == unix.S_IFDIR {
			err = to.Remove(to.Name, true)
		}
		if err == nil {
			err = from.in.Move(from.entry, from.Place, to.Place)
		}
	}
	if err != nil {
		return err
	}
	if to.entry != nil && to.entry.ID != from.entry.ID {
		from.set.Names.RemovedArchived(to.link(to.entry.Name))
	}
	from.set.Names.RenamedArchived(from.link(from.entry.Name), to.link(to.Name), false)
	to.syncLater()
	return nil
}

func moveLoose(from, to side, flags uint) error {
	s := from.set
	if !to.Backing.IsOpen() {
		return notLooseError{to.File}
	} else if err := from.clear(from.spot); err != nil {
		return err
	}
	rename := func() error {
		return to.despiteMarkers(to.Name, func() error { return from.renameLoose(from.Name, to.Dir, to.Name, flags) })
	}
	if flags&unix.RENAME_NOREPLACE != 0 {
		rename = func() error { return from.renameLoose(from.Name, to.Dir, to.Name, flags) }
	}
	if from.in != to.in {
		defer s.bindingEpoch.Add(1)
	}
	if to.entry != nil {
		return s.edit(to.in, func() error {
			return from.followingMarkers(func() error { return to.in.MoveLooseOver(to.Place, to.entry, rename) })
		})
	} else if err := to.clear(to.spot); err != nil {
		return err
	}
	return from.followingMarkers(rename)
}

// followingMarkers runs rename, and tells the archive where a marked directory has gone.
func (s side) followingMarkers(rename func() error) error {
	if s.in == nil || s.file == nil || !s.file.IsDir() {
		return rename()
	}
	b, err := s.file.bound()
	if err != nil || !b.Marked || b.in != s.in {
		return rename() // one whose markers are damaged can still be moved away
	}
	return s.set.edit(s.in, func() error {
		err := rename()
		if err == nil {
			_ = s.in.Moved(b.Listing, s.in.pathOf(s.file)) // it is only a hint, which the next job renews
		}
		return err
	})
}

func (d Dir) renameLoose(name string, to Dir, newName string, flags uint) error {
	s, oldLink, newLink := d.set, d.link(name), to.link(newName)
	moved, replaced := s.of(s.Names.Child(oldLink)), s.of(s.Names.Child(newLink))
	moved.awaitReleasesUnder()
	moved.awaitRelease(false)
	if err := replaced.losingName(func() error { return s.Names.Rename(oldLink, d.Backing, newLink, to.Backing, flags) }); err != nil {
		return err
	}
	to.syncLater()
	if moved != nil {
		moved.KernelView.ChangedByUser()
	}
	return errors.Join(to.namesChanged(to.Backing), d.namesChanged(d.Backing))
}

// losingName runs remove, which takes a name from f. f may be nil.
func (f *File) losingName(remove func() error) error {
	if f == nil || !f.IsRegular() || f.stored() != nil {
		return remove()
	}
	f.awaitRelease(true)
	f.syncBeforeRemoval()
	if !f.Volume.WantsClosedFiles() {
		defer f.KernelView.ChangedByUser()
		return remove()
	}
	// The daemon must not open it meanwhile.
	f.mu.Lock()
	defer f.mu.Unlock()
	err := remove()
	if f.KernelView.ChangedByUser(); err == nil {
		f.lostName = true
	}
	return err
}

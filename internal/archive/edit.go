package archive

import (
	"cmp"
	"errors"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// What users do to archived names and attributes. None of it touches content.

// maxLinks is ext4's limit.
const maxLinks = 65000

// Place is a name in a directory, whose path is Path.
type Place struct {
	Directory
	Path, Name string
}

// Update changes the attributes of e, or lowers its size.
func (a *Archive) Update(e *Entry, update func(*Inode)) error {
	b := a.newBatch()
	own := b.edit(e)
	own.Ctime = now()
	update(&own.Inode)
	if own.Size < e.Size {
		own.Blocks = int64(float64(e.Blocks) * float64(own.Size) / float64(e.Size))
	}
	if own.Removed { // it has no record, and an empty archive may have been deleted since
		a.Host.Changed(*own)
		return nil
	}
	return b.apply()
}

// applyNames is apply for a user's change of the names of e, in the directories of some places.
func (b *batch) applyNames(changed []*Entry, places ...Place) error {
	b.dropStaleSaves()
	for _, e := range changed {
		b.edit(e).Ctime = now()
	}
	for _, p := range places {
		if !p.Real {
			dir := b.editDir(p.Listing)
			dir.Mtime = now()
			dir.Ctime = dir.Mtime
		}
	}
	if err := b.apply(); err != nil {
		return err
	}
	// The change is made, and a time that cannot be set is no reason to say otherwise.
	for _, p := range places {
		if p.Real {
			_ = b.with(p.Path, backing.File.Touch)
		}
	}
	for _, e := range changed {
		if e.Copied {
			_ = b.with(b.CopyPath(e.ID), moveChangeTime)
		}
	}
	return nil
}

func moveChangeTime(f backing.File) error {
	var st unix.Stat_t
	if err := f.Stat(&st); err != nil {
		return err
	}
	return f.SetTimes(st.Atim, backing.Omitted)
}

func (a *Archive) requireEmpty(e *Entry) error {
	if !e.IsDir() {
		return nil
	}
	hasNames, err := a.HasNames(e.ID)
	if hasNames {
		return unix.ENOTEMPTY
	}
	return err
}

// Remove deletes the entry e, which is at p.
func (a *Archive) Remove(p Place, e *Entry) error {
	if err := a.requireEmpty(e); err != nil {
		return err
	}
	b := a.newBatch()
	b.dropName(e)
	return b.applyNames([]*Entry{e}, p)
}

// prepareToAdd gives the directory of p a listing.
func (a *Archive) prepareToAdd(p *Place) error {
	switch {
	case len(p.Name) > unix.NAME_MAX && !p.Real:
		return unix.ENAMETOOLONG
	case !a.MayHold(p.Name) || a.Hides(p.Directory, p.Name):
		return unix.EPERM
	case p.Listing == 0:
		c := a.newChange()
		if err := errors.Join(c.mark(p.Path), c.end()); err != nil {
			return err
		}
		d, err := a.Resolve(p.Path)
		p.Directory = d
		return err
	}
	// A loose name that came back after a power cut would hide the new one.
	if _, durable := a.durable.Load(p.Listing); p.Real && !durable {
		if err := a.syncDir(p.Path); err != nil {
			return err
		}
		a.durable.Store(p.Listing, true)
	}
	return nil
}

// Link gives e another name, where there is none.
func (a *Archive) Link(e *Entry, to Place) error {
	switch {
	case e.Removed:
		return unix.ENOENT
	case e.IsDir() || !a.hasHardLinks():
		return unix.EPERM
	case e.Links >= maxLinks:
		return unix.EMLINK
	}
	if err := a.prepareToAdd(&to); err != nil {
		return err
	}
	if taken, err := a.LookUp(to.Listing, to.Name); err != nil || taken != nil {
		return errors.Join(err, unix.EEXIST)
	}
	b := a.newBatch()
	b.addName(to.Listing, to.Name, e)
	return b.applyNames([]*Entry{e}, to)
}

// Move renames the entry e, which is at from, to a place that has no loose name.
func (a *Archive) Move(e *Entry, from, to Place) error {
	if err := a.prepareToAdd(&to); err != nil {
		return err
	}
	replaced, err := a.LookUp(to.Listing, to.Name)
	b, changed := a.newBatch(), []*Entry{e}
	switch {
	case err != nil:
		return err
	case replaced == nil || replaced.Dir == e.Dir && replaced.Name == e.Name: // only its capitals change
	case replaced.ID == e.ID:
		return nil
	default:
		b.fail(a.requireEmpty(replaced))
		b.dropName(replaced)
		changed = append(changed, replaced)
	}
	b.dropName(e)
	b.addName(to.Listing, to.Name, e)
	return b.applyNames(changed, from, to)
}

// Exchange swaps two entries.
func (a *Archive) Exchange(one, other *Entry, from, to Place) error {
	b := a.newBatch()
	b.dropName(one)
	b.dropName(other)
	b.addName(other.Dir, other.Name, one)
	b.addName(one.Dir, one.Name, other)
	return b.applyNames([]*Entry{one, other}, from, to)
}

// MoveOver is Move to the name of a loose file, which remove deletes. Both e and that file are no directories.
func (a *Archive) MoveOver(e *Entry, from, to Place, remove func() error) error {
	if err := a.Uncover(to); err != nil {
		return err
	} else if err := a.prepareToAdd(&to); err != nil {
		return err
	} else if hidden, err := a.LookUp(to.Listing, to.Name); err != nil || hidden != nil {
		return errors.Join(err, unix.EISDIR)
	}
	// What the loose file hid may have been another name of e.
	e, err := a.LookUp(e.Dir, e.Name)
	if e == nil {
		return cmp.Or[error](err, unix.ENOENT)
	}
	b := a.newBatch()
	b.addName(to.Listing, to.Name, e)
	b.fail(a.syncAbove([]string{to.Path})) // or a power cut could lead the record's path elsewhere
	b.set(moveKey, move{e.Dir, e.Name, to.Listing, backing.Join(to.Path, to.Name)}.encode())
	if err = b.commit(); err == nil {
		err = remove()
	}
	return errors.Join(err, a.finishMove(from))
}

// finishMove leaves the file of a MoveOver one of its two names: the new one if the loose file has gone.
func (a *Archive) finishMove(changed ...Place) error {
	value, err := a.catalogue.Get(moveKey)
	if value == nil {
		return err
	}
	m, damage := decodeMove(value)
	dir, toName := split(m.toPath)
	old, oldErr := a.LookUp(m.fromListing, m.fromName)
	renamed, newErr := a.LookUp(m.toListing, toName)
	b := a.newBatch()
	b.fail(errors.Join(oldErr, newErr))
	b.set(moveKey, nil)
	if damage != nil || old == nil || renamed == nil || old.ID != renamed.ID {
		return b.apply()
	}
	if _, err := a.statCurrent(m.toPath); err == nil {
		b.dropName(renamed)
		return b.apply()
	} else if !isGone(err) {
		return err
	}
	b.fail(unlessGone(a.syncDir(dir)))
	b.dropName(old)
	return b.applyNames([]*Entry{old}, changed...)
}

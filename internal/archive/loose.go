package archive

import (
	"errors"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// What must come before and after a user's change of a loose name.

// IsClear reports whether a loose name can be made, removed or moved at p without a change of the archive. It may run beside reads.
func (a *Archive) IsClear(p Place) (bool, error) {
	if a.durable.Delete(p.Listing); p.Listing == 0 || len(a.staleSaves) > 0 {
		return len(a.staleSaves) == 0, nil
	}
	e, err := a.LookUp(p.Listing, p.Name)
	return e == nil && !a.vacated[entryKey(p.Listing, a.Spelling(p.Name))], err
}

// Uncover makes p clear. It comes before the loose name there goes, or one is made where nothing is.
func (a *Archive) Uncover(p Place) error {
	a.dropStaleSaves()
	e, err := a.LookUp(p.Listing, p.Name)
	if e != nil {
		err = a.uncoverEntry(p, e)
	}
	if err != nil {
		return err
	}
	return a.syncNames()
}

func (a *Archive) uncoverEntry(p Place, e *Entry) error {
	path := backing.Join(p.Path, p.Name)
	st, err := a.statCurrent(path)
	if isGone(err) {
		return unix.EEXIST
	} else if err != nil {
		return err
	}
	if e.IsDir() {
		return a.uncoverDir(path, &st, e)
	}
	return a.dropHidden(p.Path, e)
}

// dropHidden drops an entry of the real directory at dir, once the name that hides it is durable.
func (a *Archive) dropHidden(dir string, e *Entry) error {
	if err := a.syncDir(dir); err != nil {
		return err
	}
	b := a.newBatch()
	b.dropName(e)
	return b.apply()
}

// uncoverDir keeps a directory with names that something else hides. Nobody has deleted those, and they show again.
func (a *Archive) uncoverDir(path string, st *unix.Stat_t, e *Entry) error {
	c := a.newChange()
	if st.Mode&unix.S_IFMT == unix.S_IFDIR {
		if d, err := c.resolve(path); err != nil {
			return err
		} else if d.Listing == e.ID {
			return errors.Join(c.tidy(path), c.end())
		}
	}
	if hasNames, err := a.HasNames(e.ID); err != nil || hasNames {
		return err
	}
	return a.dropHidden(backing.Parent(path), e)
}

// MoveLooseOver runs rename, which gives a loose file or real directory the name of the entry e at p.
func (a *Archive) MoveLooseOver(p Place, e *Entry, rename func() error) error {
	a.dropStaleSaves()
	if err := a.requireEmpty(e); err != nil {
		return err
	} else if err := a.syncNames(); err != nil {
		return err
	} else if err := rename(); err != nil {
		return err
	}
	return a.dropHidden(p.Path, e)
}

// Empty leaves nothing of the archive's in a real directory that is about to be removed or replaced. It fails with ENOTEMPTY if users have anything there.
func (a *Archive) Empty(path string) error {
	c := a.newChange()
	d, err := c.resolve(path)
	if err != nil {
		return err
	}
	hasNames, err := a.HasNames(d.Listing)
	if err == nil && !hasNames {
		err = a.with(path, func(dir backing.File) error {
			loose, err := a.looseNames(d, dir)
			for _, name := range loose {
				hasNames = hasNames || !dir.Hides(name)
			}
			return err
		})
	}
	if err != nil {
		return err
	} else if hasNames {
		return unix.ENOTEMPTY
	}
	return errors.Join(c.tidy(path), c.end())
}

// Moved follows the rename of a marked directory, so that a copy of its markers is still known for one.
func (a *Archive) Moved(listing uint64, path string) error {
	dir, err := a.Inode(listing)
	if err != nil || dir == nil || dir.Dir != 0 {
		return err
	}
	b := a.newBatch()
	b.detach(dir, path)
	return b.apply()
}

// MakeReal gives the archived directory at path, and those above it, a real one.
func (a *Archive) MakeReal(path string) error {
	c := a.newChange()
	made, err := c.makeReal(path)
	c.markMade(made)
	return errors.Join(err, c.end())
}

// markMade leaves a directory merged if it cannot be marked, as on a full disk. The next job tidies it.
func (c *change) markMade(paths []string) { _ = c.mark(paths...) }

// makeReal leaves the directories merged, and returns their paths.
func (c *change) makeReal(path string) (made []string, _ error) {
	d, err := c.resolve(path)
	if err != nil || d.Real {
		return nil, err
	}
	above, _ := split(path)
	if made, err = c.makeReal(above); err != nil {
		return made, err
	}
	e, err := c.entryAt(path)
	if err == nil && (e == nil || e.ID != d.Listing) {
		err = unix.ESTALE
	}
	if err == nil {
		err = c.requireFree(path, e)
	}
	if err == nil {
		err = c.enter(above)
	}
	if err == nil {
		err = c.with(above, func(parent backing.File) error { return c.buildDir(parent, e) })
	}
	if err != nil {
		return made, err
	}
	c.known[path] = Directory{Listing: d.Listing, Real: true}
	c.Host.Restored(e.ID, path)
	return append(made, path), nil
}

// requireFree fails if a real name at path would replace a loose file, or hide an entry other than e.
func (a *Archive) requireFree(path string, e *Entry) error {
	if _, err := a.statCurrent(path); !isGone(err) {
		return errors.Join(err, unix.EEXIST)
	}
	other, err := a.otherSpelling(e.Dir, e.Name)
	if other != "" {
		return unix.EEXIST
	}
	return err
}

func (a *Archive) buildDir(parent backing.File, e *Entry) error {
	hidden := a.newHiddenName()
	if err := parent.Mkdir(hidden, 0o700); err != nil {
		return err
	}
	dir, err := parent.Open(hidden, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err == nil {
		if err = giveAttributes(dir, a.Trusted(e.Inode)); err == nil {
			err = a.syncOpenDir(dir)
		}
		dir.Close()
	}
	if err == nil {
		err = parent.Rename(hidden, parent, e.Name, 0)
	}
	if err != nil {
		_ = parent.Rmdir(hidden) // or the next job does
	} else if !parent.IsSolid() { // a rename can move its time
		_ = a.restoreTimes(parent, e.Name, &e.Inode)
	}
	return err
}

func (a *Archive) restoreTimes(dir backing.File, name string, n *Inode) error {
	f, err := dir.OpenBeneath(name, unix.O_PATH)
	if err != nil {
		return err
	}
	defer f.Close()
	return unlessUnkept(f.SetTimes(n.Atime, n.Mtime))
}

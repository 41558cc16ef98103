package archive

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// mark gives each of some real directories a listing and both its markers.
func (c *change) mark(paths ...string) error {
	if len(paths) == 0 {
		return nil
	}
	b, listings := c.newBatch(), make([]uint64, len(paths))
	for i, path := range paths {
		d, err := c.resolve(path)
		if listings[i] = d.Listing; err != nil {
			return err
		} else if d.Listing == 0 {
			dir := b.newInode(Inode{Mode: unix.S_IFDIR})
			dir.Name, listings[i] = path, dir.ID
		}
	}
	if err := b.apply(); err != nil {
		return err
	} else if err := c.enter(paths...); err != nil {
		return err
	}
	// A listing that only a marker leads to is lost with the directory.
	if err := c.syncAbove(paths); err != nil {
		return err
	}
	for i, path := range paths {
		hadListing := c.known[path].Listing != 0
		delete(c.known, path)
		if err := c.with(path, func(dir backing.File) error { return c.writeMarkers(dir, listings[i], hadListing) }); err != nil {
			return fmt.Errorf("marking its directory: %w", err)
		}
	}
	if err := c.settle(); err != nil {
		return err
	}
	b = c.newBatch()
	for i, path := range paths {
		if dir, err := c.Inode(listings[i]); err != nil {
			return err
		} else if dir != nil && (dir.Dir != 0 || dir.Name != path) {
			b.detach(dir, path)
		}
	}
	return b.apply()
}

// unmark ends the empty listing of a real directory.
func (c *change) unmark(path string, d Directory) error {
	dir, err := c.Inode(d.Listing)
	if err != nil || dir == nil {
		return err
	}
	delete(c.known, path)
	if dir.Dir != 0 {
		if err := c.syncDir(backing.Parent(path)); err != nil {
			return err
		}
	}
	b := c.newBatch()
	if b.detach(dir, path); d.Marked {
		if err := b.apply(); err != nil {
			return err
		} else if err := c.enter(path); err != nil {
			return err
		} else if err := errors.Join(c.with(path, func(dir backing.File) error { return c.sweepDir(dir, true) }), c.settle()); err != nil {
			return err
		}
		b = c.newBatch()
	}
	b.editDir(d.Listing).Removed = true
	return b.apply()
}

// tidy leaves a real directory marked if and only if it has archived names, and with nothing half built in it.
func (c *change) tidy(path string) error {
	d, err := c.resolve(path)
	if err != nil || !d.Real {
		return unlessGone(err)
	}
	var ours []string
	if err := c.with(path, func(dir backing.File) (err error) {
		ours, err = dir.NamesStarting(c.hidden)
		return err
	}); err != nil {
		return err
	}
	if len(ours) > 0 {
		if err := c.enter(path); err != nil {
			return err
		} else if err := c.with(path, func(dir backing.File) error { return c.sweepDir(dir, false) }); err != nil {
			return err
		}
	}
	switch hasNames, err := c.HasNames(d.Listing); {
	case err != nil || d.Listing == 0:
		return err
	case hasNames || d.Listing == TopListing:
		return c.mark(path)
	}
	return c.unmark(path, d)
}

// IsTidy reports whether a Tidy step would leave alone the real directory at path, which is open as dir and has these names.
func (a *Archive) IsTidy(path string, d Directory, dir backing.File, names []string) bool {
	if slices.ContainsFunc(names, func(name string) bool { return len(name) > len(a.hidden) && name[:len(a.hidden)] == a.hidden }) {
		return false
	} else if d.Listing == 0 {
		return true
	}
	record, _ := a.Inode(d.Listing) // the step reports what is wrong
	hasNames, _ := a.HasNames(d.Listing)
	return len(a.MarkerFaults(d, dir)) == 0 && record != nil && record.Dir == 0 && record.Name == path && (hasNames || d.Listing == TopListing)
}

// MarkerFaults says what is wrong with each marker of a real directory that has a listing, by name.
func (a *Archive) MarkerFaults(d Directory, dir backing.File) map[string]error {
	faults := map[string]error{}
	for _, name := range a.markers {
		if listing, err := a.readOwnMarker(dir, name); err != nil {
			faults[name] = err
		} else if listing != d.Listing {
			faults[name] = fmt.Errorf("%w: the two markers differ", ErrDamaged)
		}
	}
	return faults
}

// Adopt brings back a listing that no marker leads to, and returns its path. It is the one that it had, if that is a real
// directory without a listing. The caller has walked the whole tree, and nobody has moved a directory meanwhile.
func (a *Archive) Adopt(listing uint64) (path string, err error) {
	dir, err := a.Inode(listing)
	if err != nil || dir == nil || !dir.IsDir() || dir.Dir != 0 || listing == TopListing {
		return "", errors.Join(err, unix.EINVAL)
	}
	c := a.newChange()
	defer func() { err = errors.Join(err, c.end()) }()
	if c.isUnmarked(dir.Name) {
		c.known[dir.Name] = Directory{Listing: listing, Real: true}
		return dir.Name, c.mark(dir.Name)
	}
	path = fmt.Sprint("lost+found.", listing)
	if _, err := a.statCurrent(path); !isGone(err) {
		return "", errors.Join(err, unix.EEXIST)
	} else if taken, err := c.entryAt(path); err != nil || taken != nil {
		return "", errors.Join(err, unix.EEXIST)
	}
	b := a.newBatch()
	own := b.addName(TopListing, path, dir)
	own.Mode, own.UID, own.GID = unix.S_IFDIR|0o700, a.owner.uid, a.owner.gid
	own.Atime, own.Mtime, own.Ctime = now(), now(), now()
	return path, b.apply()
}

// isUnmarked reports a real directory that has no listing, or only damaged markers.
func (c *change) isUnmarked(path string) bool {
	if parent, err := c.resolve(backing.Parent(path)); err != nil || !parent.Real || path == "." {
		return false
	}
	d, err := c.resolve(path)
	if errors.Is(err, ErrDamaged) {
		return errors.Is(c.with(path, func(dir backing.File) error {
			_, err := c.markedListing(dir)
			return err
		}), ErrDamaged)
	}
	return err == nil && d.Real && d.Listing == 0
}

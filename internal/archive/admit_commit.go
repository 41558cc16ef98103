package archive

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"lz78fs/internal/backing"
)

// addEntries ends with the files both loose and archived, durably.
func (c *change) addEntries(files []*arriving) error {
	b, listings := c.newBatch(), map[string]uint64{}
	var dirs, linked, toSync []string
	// Parents first, as their listings are needed.
	for _, f := range slices.Backward(files) {
		c.addInode(b, f)
		for _, path := range f.Paths {
			dir, name := split(path)
			listing, known := listings[dir]
			if !known {
				d, err := c.resolve(dir)
				b.fail(err)
				listing, listings[dir] = d.Listing, d.Listing
			}
			hidden, err := c.LookUp(listing, name)
			if b.fail(err); hidden != nil {
				b.dropName(hidden)
			}
			b.addName(listing, name, f.own)
			dirs = append(dirs, dir)
		}
		if f.inode.IsDir() {
			listings[f.Paths[0]], dirs = f.own.ID, append(dirs, f.Paths[0])
			// If a power cut undid its last move, its entry would stand for another directory, or contradict its marker.
			toSync = append(toSync, backing.Parent(f.Paths[0]))
		} else if f.isLinked() && f.Copy == 0 && b.err == nil {
			linked, toSync = append(linked, c.CopyPath(f.own.ID)), append(toSync, c.CopiesPath())
			b.fail(c.linkAsCopy(f))
		}
	}
	if b.err == nil {
		b.fail(errors.Join(c.syncDirs(toSync), c.enter(dirs...)))
	}
	if b.err != nil {
		for _, path := range linked {
			_ = c.unlink(path) // or the next job does
		}
		return b.err
	}
	err := b.commit()
	c.lastAdded = c.Sequence()
	return err
}

func (c *change) addInode(b *batch, f *arriving) {
	var d Directory
	if f.inode.IsDir() {
		d, _ = c.resolve(f.Paths[0]) // it was resolved when it was examined
	}
	switch {
	case d.Listing != 0:
		f.own = b.editDir(d.Listing)
		f.inode.ID, f.inode.Links = f.own.ID, f.own.Links
		f.own.Inode = f.inode
	case f.Copy != 0:
		e, err := c.Inode(f.Copy)
		if err != nil || e == nil || !e.Copied || e.Kind() != f.inode.Kind() {
			b.fail(errors.Join(err, ErrChanged))
			e = new(Entry)
		}
		f.own = b.edit(e)
	case f.isLinked():
		f.own = b.newInode(f.inode)
		f.own.Copied, f.own.indirect = true, true
	default:
		f.own = b.newInode(f.inode)
		b.setRuns(f.own, f.Runs)
	}
}

func (c *change) linkAsCopy(f *arriving) error {
	path := c.CopyPath(f.own.ID)
	if err := errors.Join(c.ensureCopies(), c.unlink(path)); err != nil {
		return err
	} else if err := c.link(f.Paths[0], path); err != nil {
		return fmt.Errorf("%s: linking it into the archive: %w", f.Paths[0], err)
	}
	return nil
}

// removeLoose sets the err of each file that it cannot remove.
func (c *change) removeLoose(files []*arriving) {
	var group errgroup.Group
	group.SetLimit(parallelCalls)
	for _, f := range files {
		if f.inode.IsDir() {
			continue
		}
		for _, path := range f.Paths {
			c.Host.Archived(path, &f.stat, *f.own)
		}
		group.Go(func() error {
			for _, path := range f.Paths {
				f.err = errors.Join(f.err, c.unlink(path))
			}
			return nil
		})
	}
	_ = group.Wait() // each file has its own failure
	for _, f := range files {
		switch {
		case f.inode.IsDir():
			f.err = c.removeDir(f)
		case f.err != nil && !f.isLinked():
			// Its entry stays hidden, until a user's change or the next job drops it.
			if _, err := c.statCurrent(f.Paths[0]); !isGone(err) {
				c.Host.Restored(f.own.ID, f.Paths[0])
			}
		}
	}
}

// removeDir leaves a directory merged if it fails.
func (c *change) removeDir(f *arriving) error {
	path := f.Paths[0]
	d, err := c.resolve(path)
	if delete(c.known, path); err != nil {
		return err
	}
	if d.Marked {
		err = c.with(path, func(dir backing.File) error { return c.sweepDir(dir, true) })
	}
	if err == nil {
		err = c.at(path, backing.File.RmdirEvenReadOnly)
	}
	if err != nil && !d.Marked && c.with(path, func(dir backing.File) error { return c.sweepDir(dir, true) }) == nil {
		err = c.at(path, backing.File.Rmdir) // a crash had left something half built in it
	}
	if err != nil {
		if _, statErr := c.statCurrent(path); !isGone(statErr) {
			return err
		}
	}
	c.Host.Archived(path, &f.stat, *f.own)
	return nil
}

// dropCopies gives their runs to the linked files that have no loose name left.
func (c *change) dropCopies(files []*arriving) error {
	b := c.newBatch()
	var copies []string
	for _, f := range files {
		if f.isLinked() && f.err == nil {
			own := b.edit(f.own)
			f.inode.ID, f.inode.Links = own.ID, own.Links
			own.Inode = f.inode
			b.setRuns(own, f.Runs)
			copies = append(copies, c.CopyPath(own.ID))
		}
	}
	if len(copies) == 0 {
		return nil
	}
	err := b.commit()
	if c.lastAdded = c.Sequence(); err == nil {
		for _, path := range copies {
			_ = c.unlink(path) // or the job's End does
		}
	}
	return err
}

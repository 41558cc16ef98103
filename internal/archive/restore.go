package archive

import (
	"crypto/rand"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// ErrChanged reports a file that is no longer what a job saw, or that is in use. The next run may take it.
var ErrChanged = fmt.Errorf("it is in use, or has just changed: %w", backing.ErrInUse)

// leaving is a file on its way out of the archive.
type leaving struct {
	*Entry
	path string // empty if it is only to get a copy
	name string // of what Build has made; empty for other kinds than a regular file
	err  error
	// isHome says that it has arrived at path.
	isHome bool
}

// CopyOut makes e loose. name is what Build has made of its present content, if it is a regular file.
// It takes its place at path, if that is its only name and the filesystem lets it. Otherwise it becomes Copied.
func (a *Archive) CopyOut(e *Entry, path, name string) error {
	c, l := a.newChange(), &leaving{Entry: e, name: name}
	var made []string
	if there, _ := c.entryAt(path); !e.Removed && e.Links == 1 && there != nil && there.ID == e.ID {
		var err error
		if made, err = c.makeReal(backing.Parent(path)); err == nil {
			l.Entry, l.path = there, path
		}
	}
	c.copyOut([]*leaving{l})
	c.markMade(made)
	if err := c.end(); l.err != nil {
		return errors.Join(l.err, err)
	}
	return nil // the file is loose, and a directory's time is no reason to fail its user's write
}

// copyOut sets the err of each file that stays as it was. The directories of their paths are real.
func (c *change) copyOut(files []*leaving) {
	var group errgroup.Group
	group.SetLimit(parallelCalls)
	failure := c.ensureCopies()
	for _, l := range files {
		group.Go(func() error {
			if l.err = failure; l.err == nil {
				l.err = c.prepareCopy(l)
			}
			return nil
		})
	}
	_ = group.Wait() // each file has its own failure
	var dirs []string
	for _, l := range files {
		if l.path != "" {
			dirs = append(dirs, backing.Parent(l.path))
		}
	}
	failure = c.enter(dirs...)
	for _, l := range files {
		if l.err = errors.Join(l.err, failure); l.err == nil {
			l.err = c.place(l)
		}
		if l.err != nil {
			c.Discard(l.name)
		}
	}
	b := c.newBatch()
	b.fail(c.settle())
	staysInCopies := false
	for _, l := range files {
		if l.isHome {
			b.dropName(l.Entry)
		} else if l.err == nil {
			own := b.edit(l.Entry)
			b.makeIndirect(own)
			own.Copied, own.runs, own.spilled, own.Xattrs, staysInCopies = true, nil, false, nil, true
		}
	}
	if staysInCopies {
		b.fail(c.syncDir(c.CopiesPath()))
		failure = b.commit()
	} else {
		failure = b.apply()
	}
	// What is at home hides its entry if that stays, but must not take a write before its name is durable.
	for _, l := range files {
		l.err = errors.Join(l.err, failure)
	}
}

func (a *Archive) prepareCopy(l *leaving) error {
	n := a.Trusted(l.Inode)
	if !n.IsRegular() {
		l.name = daemonPrefix + rand.Text()
		if err := a.makeEmpty(a.inCopies(l.name), &n); err != nil {
			return err
		}
	} else if !isUnfinished(l.name) {
		return ErrChanged
	}
	return a.finishFile(a.inCopies(l.name), n)
}

// place moves a copy to its path if it can, and otherwise to its CopyPath.
func (c *change) place(l *leaving) error {
	built := c.inCopies(l.name)
	if l.path != "" && c.requireFree(l.path, l.Entry) == nil {
		err := c.rename(built, l.path)
		if errors.Is(err, unix.EXDEV) {
			err = c.cloneBeside(built, l.path)
		}
		// A rename that has failed may yet have happened.
		if _, statErr := c.statCurrent(l.path); err == nil || statErr == nil {
			l.isHome = true
			c.Discard(l.name)
			c.Host.Restored(l.ID, l.path)
			return nil
		} else if !isGone(statErr) {
			return err
		}
	}
	return c.rename(built, c.CopyPath(l.ID))
}

// Restoring asks for the entry at Path to become loose, or a real directory.
type Restoring struct {
	Path string
	// ID and Size are those that the job saw.
	ID   uint64
	Size int64
	// Copy is what Build has made, for a regular file that is not Copied. One for each inode of a step will do.
	Copy string
}

// NameCopy makes loose one name of a file that is Copied. Its directory is real.
func (a *Archive) NameCopy(p Place, e *Entry) error {
	results, err := a.Take(Step{Action: Restore, Restores: []Restoring{{Path: backing.Join(p.Path, e.Name), ID: e.ID}}})
	return errors.Join(append(results, err)...)
}

// restore returns the failure of each request. It leaves directories merged, for a Tidy step.
func (c *change) restore(requests []Restoring) []error {
	failures, byInode := make([]error, len(requests)), map[uint64]*leaving{}
	var files []*leaving
	for i, r := range requests {
		l, err := c.beginRestoring(r)
		if failures[i] = err; l != nil && byInode[l.ID] == nil {
			byInode[l.ID], files = l, append(files, l)
		}
	}
	if len(files) > 0 {
		c.copyOut(files)
	}
	var named []int
	for i, r := range requests {
		if l := byInode[r.ID]; l != nil && failures[i] == nil {
			failures[i] = l.err
		}
		if c.Discard(r.Copy); failures[i] == nil {
			named = append(named, i)
		}
	}
	c.nameCopies(requests, named, failures)
	return failures
}

// beginRestoring returns nil for what needs no copy.
func (c *change) beginRestoring(r Restoring) (*leaving, error) {
	e, err := c.entryAt(r.Path)
	switch {
	case isGone(err) || err == nil && (e == nil || e.ID != r.ID):
		return nil, ErrChanged
	case err != nil:
		return nil, err
	case e.IsDir():
		_, err := c.makeReal(r.Path)
		return nil, err
	}
	if _, err := c.makeReal(backing.Parent(r.Path)); err != nil || e.Copied {
		return nil, err
	} else if _, err := c.statCurrent(r.Path); !isGone(err) {
		return nil, err // it is hidden
	} else if e.Size != r.Size {
		return nil, ErrChanged
	}
	l := &leaving{Entry: e, name: r.Copy}
	if e.Links == 1 {
		l.path = r.Path
	}
	return l, nil
}

// nameCopies drops the entries that the chosen requests still have, once a loose name hides each. A copy is given that name now.
func (c *change) nameCopies(requests []Restoring, chosen []int, failures []error) {
	var dirs []string
	entries := map[int]*Entry{}
	for _, i := range chosen {
		e, err := c.entryAt(requests[i].Path)
		if failures[i] = err; e != nil && !e.IsDir() {
			entries[i], dirs = e, append(dirs, backing.Parent(requests[i].Path))
		}
	}
	if len(entries) == 0 {
		return
	}
	b := c.newBatch()
	b.fail(c.enter(dirs...))
	for _, i := range chosen {
		if e := entries[i]; e != nil && b.err == nil {
			if failures[i] = c.nameCopy(requests[i].Path, e, b.edit(e).Links == 1); failures[i] == nil {
				b.dropName(e)
			}
		}
	}
	b.fail(c.settle())
	err := b.apply()
	for i := range entries {
		failures[i] = errors.Join(failures[i], err)
	}
}

// hasOneName is false if that cannot be told. Older kernels give ENOSYS for FUSE without hard links, which is no reason to part names.
func (a *Archive) hasOneName(path string) bool {
	st, err := a.statCurrent(path)
	return err == nil && st.Nlink == 1
}

// nameCopy links rather than moves, so that a copy stays for the entry until an edit has dropped that.
func (c *change) nameCopy(path string, e *Entry, isLast bool) error {
	if _, err := c.statCurrent(path); !isGone(err) {
		return err
	} else if !e.Copied {
		return ErrChanged
	} else if err := c.requireFree(path, e); err != nil {
		return err
	}
	from := c.CopyPath(e.ID)
	err := c.link(from, path)
	if backing.IsOneOf(err, unix.EXDEV, unix.EPERM, unix.ENOTSUP) || errors.Is(err, unix.ENOSYS) && e.Links == 1 && c.hasOneName(from) {
		var st unix.Stat_t
		if st, err = c.statCurrent(from); err == nil && c.Host.IsBusy(from, &st, 0) {
			return ErrChanged
		} else if err == nil {
			err = c.cloneBeside(from, path)
		}
	}
	if err == nil && isLast {
		c.Host.Restored(e.ID, path)
	}
	return err
}

package tree

import (
	"errors"
	"fmt"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// restoree is an archived name that is to become loose.
type restoree struct {
	*archive.Entry
	path string
	// isHidden says that it is loose already, and its entry only has to go.
	isHidden bool
	// countsContent is set for the first name of each file whose content is in bundles.
	countsContent bool
	// built is the name of its copy, and err why there is none.
	built     string
	err       error
	isSettled bool
}

// share gives all of an inode's amount to the name that it is counted by.
func (f *restoree) share(amount int64) int64 {
	if !f.countsContent {
		return 0
	}
	return amount
}

// undoWalk offers the archived names under a run's paths, each directory before what it holds.
type undoWalk struct {
	*dirWalk
	offer func(*restoree) error
	// counted has the inodes with several names whose content has been counted.
	counted map[uint64]bool
}

func (w *dirWalk) offerArchived(paths []string, offer func(*restoree) error) error {
	return undoWalk{w, offer, map[uint64]bool{}}.visitGiven(paths)
}

func (w undoWalk) visitGiven(paths []string) error {
	for _, name := range paths {
		if parent, loose, archived, err := w.find(name); err != nil {
			w.failGiven(name, err)
		} else if err := w.visit(parent.Directory, name, loose != nil, loose != nil && loose.isDir(), archived); err != nil {
			return err
		}
	}
	return w.ctx.Err()
}

// visit takes nil for a name that is only loose.
func (w undoWalk) visit(parent archive.Directory, name string, isLoose, isRealDir bool, e *archive.Entry) (err error) {
	if e != nil && (!e.IsDir() || !isLoose) {
		f := &restoree{Entry: e, path: name, isHidden: isLoose, countsContent: e.IsRegular() && !e.Copied && !isLoose && !w.counted[e.ID]}
		if f.countsContent && e.Links > 1 {
			w.counted[e.ID] = true
		}
		if err := w.offer(f); err != nil {
			return err
		}
	}
	d := boundDir{path: name}
	if isRealDir {
		if d, err = w.readReal(parent, name); err != nil {
			w.failUnlessGone(name, err)
			return nil
		}
	} else if e != nil && e.IsDir() && !isLoose {
		d.Listing = e.ID
	}
	if e != nil && e.IsDir() && d.Listing != e.ID {
		w.fail(name, errors.New("it hides an archived directory of the same name; rename it, and run this again"))
	}
	if !isRealDir && d.Listing == 0 {
		return nil
	}
	return w.visitDir(d)
}

func (w undoWalk) visitDir(d boundDir) error {
	names, err := w.archivedNames(d.Listing)
	if err != nil {
		w.fail(d.path, err)
		return nil
	}
	realDirs := map[string]bool{}
	for e := range w.entries(&d) {
		if e.isDir() {
			realDirs[path.Base(e.path)] = true
		}
	}
	for _, name := range names {
		child := backing.Join(d.path, name.Name)
		_, isLoose := slices.BinarySearch(d.loose, name.Name)
		e, err := w.lookUp(d.Listing, name.Name)
		w.fail(child, err)
		if err := errors.Join(w.visit(d.Directory, child, isLoose, realDirs[name.Name], e), w.ctx.Err()); err != nil {
			return err
		}
		delete(realDirs, name.Name)
	}
	for _, name := range d.loose {
		if realDirs[name] {
			if err := errors.Join(w.visit(d.Directory, backing.Join(d.path, name), true, true, nil), w.ctx.Err()); err != nil {
				return err
			}
		}
	}
	if d.isUntidy || d.Listing > archive.TopListing {
		w.untidy = append(w.untidy, d.path)
	}
	return nil
}

// measureUndo takes a file's share of the bundles for the least that it needs, as they compress better than its own blob will.
func (r *archiveRun) measureUndo(w *dirWalk) error {
	return w.offerArchived(r.part.paths, func(f *restoree) error {
		r.part.bytes += f.share(f.Size)
		r.part.leastRoom += f.share(backing.RoundUp(f.Blocks*512, r.unit))
		w.untidy = nil
		return nil
	})
}

func (r *archiveRun) undo() error {
	u := restorer{archiveRun: r, walk: r.newDirWalk()}
	if r.archive == nil || r.DryRun {
		return errors.Join(u.restoreAll(), r.requireRoomToUndo())
	} else if err := r.requireRoomToUndo(); err != nil {
		return err
	}
	before := r.archiveSpace()
	err := r.asJob(func() error {
		if err := u.restoreAll(); err != nil {
			return err
		}
		return r.reclaim()
	})
	name := r.archive.Name()
	if err == nil {
		err = r.dissolveIfEmpty()
	}
	for _, e := range r.source.list(name, func(string, error) {}) { // only a figure depends on it
		before -= e.diskBytes()
	}
	if r.report.Files+r.report.Directories > 0 {
		r.report.Before, r.reclaimed = max(before, 0), 0
	}
	return err
}

// requireRoomToUndo refuses what would not fit even if the whole archive went.
func (r *archiveRun) requireRoomToUndo() error {
	free, known := r.source.Dir.FreeSpace()
	if r.archive == nil || !known {
		return nil
	} else if needed := r.part.leastRoom - r.archiveSpace(); needed > free {
		return fmt.Errorf("%s: %w: this takes at least %s more and %s are free, so nothing was changed; make room, or undo a part",
			r.source.Name(), unix.ENOSPC, formatSize(needed), formatSize(free))
	}
	return nil
}

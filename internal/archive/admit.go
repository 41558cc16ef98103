package archive

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Item is a loose file or a real directory to archive. A directory comes after all that it holds.
type Item struct {
	// Paths are all its loose names.
	Paths []string
	// Copy is its inode, if it is the copy of an archived one. It then needs no Paths.
	Copy uint64
	// The rest is for a regular file. Digest is that of the store.Info whose content the job has stored.
	Digest       uint64
	Size, Blocks int64
	Runs         []bundle.Run
}

var (
	// ErrUnfit reports a file that can never be archived as it is.
	ErrUnfit = errors.New("it stays loose")
	// ErrOutdated reports a step that another job has overtaken.
	ErrOutdated = fmt.Errorf("another job has changed the archive meanwhile; run this again: %w", unix.EBUSY)
)

func unfit(reason string) error { return fmt.Errorf("%w: %s", ErrUnfit, reason) }

// arriving is an Item that is being archived. Once err is set, it is left alone.
type arriving struct {
	Item
	stat  unix.Stat_t
	inode Inode
	own   *Entry
	err   error
}

// isLinked reports a file that goes by way of a copy, so that its names stay one file at every moment.
func (f *arriving) isLinked() bool { return f.Copy != 0 || len(f.Paths) > 1 }

func (c *change) admit(step Step) ([]error, error) {
	if step.Sequence < c.lastReclaimed {
		return nil, ErrOutdated
	} else if err := c.addBundles(step.Bundles); err != nil {
		return nil, err
	}
	files := make([]*arriving, len(step.Items))
	for i, item := range step.Items {
		files[i] = &arriving{Item: item}
	}
	c.examineAll(files, step.Before)
	c.markParents(files)
	accepted := slices.DeleteFunc(slices.Clone(files), func(f *arriving) bool { return f.err != nil })
	if len(accepted) > 0 {
		if err := c.addEntries(accepted); err != nil {
			return nil, err
		}
		c.removeLoose(accepted)
		if err := c.settle(); err != nil {
			return nil, err
		} else if err := c.dropCopies(accepted); err != nil {
			return nil, err
		}
	}
	results := make([]error, len(files))
	for i, f := range files {
		results[i] = f.err
	}
	return results, nil
}

func (a *Archive) addBundles(bundles []bundle.Info) error {
	b := a.newBatch()
	for _, info := range bundles {
		key := numbered(bundlePrefix, info.Number)
		if taken, err := a.catalogue.Get(key); err != nil {
			return err
		} else if taken != nil && string(taken) != string(encodeBundle(info)) || a.dir.StatAt(info.Name(), new(unix.Stat_t)) != nil {
			return ErrOutdated
		}
		b.set(key, encodeBundle(info))
	}
	return b.apply()
}

// examineAll leaves out what has changed, is in use, or holds something that stays.
func (c *change) examineAll(files []*arriving, before time.Time) {
	var group errgroup.Group
	group.SetLimit(parallelCalls)
	for _, f := range files {
		group.Go(func() error {
			if f.err = c.examine(f, before); isGone(f.err) {
				f.err = ErrChanged
			}
			return nil
		})
	}
	_ = group.Wait() // each file has its own failure
	going, dirs := map[string]bool{}, map[string]error{}
	for _, f := range files {
		for _, path := range f.Paths {
			dir := backing.Parent(path)
			if _, known := dirs[dir]; !known && f.err == nil {
				dirs[dir] = c.mayLoseNames(dir)
			}
			if f.err == nil {
				f.err = errors.Join(dirs[dir], c.mayGo(f, path, going))
			}
		}
		if f.err == nil && f.Copy != 0 && c.Host.IsBusy(c.CopyPath(f.Copy), &f.stat, f.Digest) {
			f.err = ErrChanged
		}
		for _, path := range f.Paths {
			going[path] = going[path] || f.err == nil
		}
	}
}

// examine takes the attributes as they are now, so a chmod since the job's visit is kept.
func (a *Archive) examine(f *arriving, before time.Time) error {
	paths := f.Paths
	if f.Copy != 0 {
		paths = append(slices.Clone(paths), a.CopyPath(f.Copy))
	}
	if len(paths) == 0 || len(paths) > MaxPaths+1 || len(f.Runs) > bundle.MaxRuns {
		return unix.EINVAL
	}
	for i, path := range paths {
		if err := a.with(path, func(file backing.File) error { return a.examineName(f, file, i == 0) }); err != nil {
			return err
		}
	}
	if f.inode.IsRegular() {
		f.inode.Size, f.inode.Blocks = f.Size, f.Blocks
	}
	switch {
	case !before.IsZero() && time.Unix(f.stat.Mtim.Unix()).After(before), f.inode.IsRegular() != (f.Digest != 0),
		f.inode.IsDir() && f.isLinked(), !f.inode.IsDir() && uint64(f.stat.Nlink) > uint64(len(paths)):
		return ErrChanged
	case !a.CanKeep(f.inode):
		return unfit("the archive's owner could not give it back its owner, group or privileges")
	}
	return nil
}

func (a *Archive) examineName(f *arriving, file backing.File, isFirst bool) (err error) {
	var st unix.Stat_t
	if err := file.StatCurrent(&st); err != nil {
		return err
	}
	if isFirst {
		f.stat = st
		f.inode, err = InodeOf(file, &st)
	} else if st.Ino != f.stat.Ino || st.Dev != f.stat.Dev || st.Mode != f.stat.Mode || st.Nlink <= 1 {
		return ErrChanged
	}
	if err != nil || !f.inode.IsRegular() {
		return err
	}
	blob, err := file.OpenCurrent(false, func() (backing.File, error) { return file.Reopen(unix.O_RDONLY) })
	if err != nil {
		return err
	}
	defer blob.Close()
	if info, err := store.Probe(blob); err != nil {
		return err
	} else if info.Digest() != f.Digest || info.Size() != f.Size {
		return ErrChanged
	}
	return nil
}

func (c *change) mayLoseNames(dir string) error {
	d, err := c.resolve(dir)
	if err != nil || !d.Real {
		return errors.Join(err, ErrChanged)
	}
	st, err := c.statCurrent(dir)
	top, topErr := c.statCurrent(".")
	switch {
	case err != nil || topErr != nil:
		return errors.Join(err, topErr)
	case st.Dev != top.Dev:
		return unfit("it is on another filesystem than the archive")
	case c.Host.IsBusy(dir, &st, 0):
		return ErrChanged
	}
	return nil
}

func (c *change) mayGo(f *arriving, path string, going map[string]bool) error {
	dir, name := split(path)
	parent, err := c.resolve(dir)
	if err != nil {
		return err
	} else if !c.MayHold(name) || c.Hides(parent, name) || c.top.Hides(name) {
		return unfit("its name is reserved")
	} else if going[path] || c.Host.IsBusy(path, &f.stat, f.Digest) {
		return ErrChanged
	}
	var d Directory
	if f.inode.IsDir() {
		if d, err = c.resolve(path); err != nil {
			return err
		} else if err := errors.Join(c.mayLoseNames(path), c.requireAllGoing(d, path, going)); err != nil {
			return err
		}
	}
	hidden, err := c.LookUp(parent.Listing, name)
	if hidden != nil && hidden.IsDir() && hidden.ID != d.Listing {
		return unfit("it hides an archived directory of the same name")
	}
	return err
}

func (a *Archive) requireAllGoing(d Directory, path string, going map[string]bool) error {
	return a.with(path, func(dir backing.File) error {
		names, err := a.looseNames(d, dir)
		if slices.ContainsFunc(names, func(name string) bool { return !going[backing.Join(path, name)] }) {
			return ErrChanged
		}
		return err
	})
}

// markParents marks the directories that get entries and stay real. If one cannot be, its files stay, and so do the directories that hold them.
func (c *change) markParents(files []*arriving) {
	going, failures := map[string]bool{}, map[string]error{}
	for _, f := range files {
		if f.err == nil && f.inode.IsDir() {
			going[f.Paths[0]] = true
		}
	}
	var staying []string
	for _, f := range files {
		for _, path := range f.Paths {
			dir := backing.Parent(path)
			if d, _ := c.resolve(dir); f.err == nil && !going[dir] && !d.Marked && !slices.Contains(staying, dir) {
				staying = append(staying, dir)
			}
		}
	}
	if c.mark(staying...) == nil {
		return
	}
	for _, dir := range staying {
		failures[dir] = c.mark(dir)
	}
	// A file that stays keeps its other directories real too, and those are unmarked.
	for changed := true; changed; {
		changed = false
		for _, f := range files {
			for _, path := range f.Paths {
				if f.err == nil {
					f.err = errors.Join(failures[backing.Parent(path)], failures[path])
				}
			}
			for _, path := range f.Paths {
				if dir := backing.Parent(path); f.err != nil && going[dir] && failures[dir] == nil {
					failures[dir], changed = f.err, true
				}
			}
		}
	}
}

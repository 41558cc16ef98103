package archive

import (
	"errors"
	"maps"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/catalogue"
	"lz78fs/internal/backing"
)

// parallelCalls hides the time of syncs, and of a share's round trips.
const parallelCalls = 16

// savedDir is what a real directory must look like again, once files have moved between it and the archive.
type savedDir struct {
	path         string
	mode         uint32
	atime, mtime unix.Timespec
}

func savedDirOf(path string, st *unix.Stat_t) savedDir {
	return savedDir{path, st.Mode &^ unix.S_IFMT, st.Atim, st.Mtim}
}

func (s savedDir) encode() []byte {
	var e encoder
	e.text(s.path)
	e.number(uint64(s.mode))
	e.time(s.atime)
	e.time(s.mtime)
	return e
}

func decodeSavedDir(value []byte) (savedDir, error) {
	d := decoder{rest: value}
	s := savedDir{d.text(maxPath), uint32(d.number(0o7777)), d.time(), d.time()}
	return s, d.err("a directory's saved time")
}

// lend lets a process without privileges change a read-only directory of its own.
func (s savedDir) lend(dir backing.File) {
	if os.Geteuid() != 0 && s.mode&0o700 != 0o700 {
		_ = dir.Chmod(s.mode | 0o700) // the change meets the same refusal
	}
}

func (s savedDir) restore(dir backing.File) (err error) {
	var st unix.Stat_t
	if s.mode&0o700 != 0o700 && dir.StatCurrent(&st) == nil && st.Mode == unix.S_IFDIR|s.mode|0o700 {
		err = dir.Chmod(s.mode)
	}
	return errors.Join(err, unlessUnkept(dir.SetTimes(s.atime, s.mtime)))
}

// restoreSavedDirs finishes a change that a crash has cut off.
func (a *Archive) restoreSavedDirs() error {
	var done []catalogue.Record
	for record, err := range a.catalogue.Scan(savedPrefix, after(savedPrefix)) {
		if err != nil {
			return err
		}
		// Another user's record must not have root change that user's way into a directory.
		if s, err := decodeSavedDir(record.Value); err == nil && a.owner.speaksForOthers {
			_ = a.restoreAndSync(s) // it is not worth a second try, by when users may have changed it
		}
		done = append(done, catalogue.Record{Key: record.Key})
	}
	return errors.Join(a.applyInParts(done), a.syncNames())
}

func (a *Archive) restoreAndSync(s savedDir) error {
	dir, err := a.top.OpenBeneath(s.path, unix.O_PATH|unix.O_DIRECTORY)
	if err != nil {
		return unlessGone(err)
	}
	defer dir.Close()
	return errors.Join(s.restore(dir), a.syncOpenDir(dir))
}

// change is one that adds or removes real names, and must not show in their directories' times.
type change struct {
	resolver
	saved map[string]savedDir
	// unsynced has the directories that were entered since the last settle.
	unsynced map[string]bool
	records  []catalogue.Record // that will delete the saved ones
}

// Remarks counts the changes that may have given a real directory another listing, or none.
func (a *Archive) Remarks() uint64 { return a.remarks }

func (a *Archive) newChange() *change {
	a.remarks++
	return &change{resolver: a.newResolver(), saved: map[string]savedDir{}, unsynced: map[string]bool{}}
}

// enter comes before names in real directories change. It syncs the edits, on which that change may rest.
func (c *change) enter(paths ...string) error {
	var records []catalogue.Record
	for _, path := range paths {
		if _, known := c.saved[path]; !known {
			st, err := c.statCurrent(path)
			if err != nil {
				return err
			}
			key := numbered(savedPrefix, uint64(len(c.saved)))
			c.saved[path], c.records = savedDirOf(path, &st), append(c.records, catalogue.Record{Key: key})
			records = append(records, catalogue.Record{Key: key, Value: c.saved[path].encode()})
		}
	}
	if err := errors.Join(c.applyInParts(records), c.syncNames()); err != nil {
		return err
	}
	for _, path := range paths {
		if s := c.saved[path]; !c.unsynced[path] && s.mode&0o700 != 0o700 {
			_ = c.with(path, func(dir backing.File) error { // the change meets the same failure
				s.lend(dir)
				return nil
			})
		}
		c.unsynced[path] = true
	}
	return nil
}

// settle gives the directories that were entered their times back, and syncs them.
func (c *change) settle() error {
	var group errgroup.Group
	group.SetLimit(parallelCalls)
	for _, path := range slices.Sorted(maps.Keys(c.unsynced)) {
		group.Go(func() error { return c.restoreAndSync(c.saved[path]) })
	}
	err := group.Wait()
	if err == nil {
		clear(c.unsynced)
	}
	return err
}

// end follows every change, also one that has failed, and makes it durable. A saved time
// that outlived it could be put back over a user's, or given to another directory at that path.
func (c *change) end() error {
	err := c.settle()
	if err != nil {
		_ = c.settle() // this is the last chance for the times
	}
	c.staleSaves = append(c.staleSaves, c.records...)
	dropErr := c.applyInParts(c.staleSaves)
	if dropErr == nil {
		c.staleSaves = nil
	}
	return errors.Join(err, dropErr, c.syncNames())
}

// dropStaleSaves comes before a user changes a real directory. A time is no reason to refuse that.
func (a *Archive) dropStaleSaves() {
	if len(a.staleSaves) > 0 {
		_ = a.newChange().end()
	}
}

package files

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/names"
	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// openArchive is an archive of the mount. Most mounts have none, or one at the top.
type openArchive struct {
	*archive.Archive
	top        *File
	releaseTop func()

	// inService is shared by what uses the archive outside placement, and exclusive to reopen or close it.
	inService sync.RWMutex
	// removed has the files that have lost their last name, until the kernel forgets them. Guarded by Set.mu.
	removed map[*File]bool
}

var errSharedArchive = fmt.Errorf("an archive cannot be changed from several mounts, so it does not go with a writable --shared: %w", unix.ENOTSUP)

// OpenArchive comes before the first request. It fails if the backing directory has archived files that cannot be served.
func (s *Set) OpenArchive() error {
	if s.IsWritable() && !s.config.Shared {
		_ = archive.SweepRemains(s.dir) // or they show as unreadable files, until a job deletes them
	}
	root := s.Get(names.RootID)
	found, err := s.dir.NamesStarting(archive.DirName)
	if len(found) == 0 {
		root.holdsNoArchive.Store(err == nil)
		return nil // what cannot be listed may still be entered
	}
	in, err := root.openArchive(s.dir, archive.Open)
	for _, name := range found {
		if err == nil && (in == nil || !in.Hides(archive.TopDirectory, name)) {
			err = archive.RefuseStray(s.dir, name)
		}
	}
	if err != nil {
		return errors.Join(err, s.closeArchives())
	}
	return nil
}

// ownArchive returns the one that the real directory f holds, or nil.
func (f *File) ownArchive(dir backing.File) (*openArchive, error) {
	if in := f.holds.Load(); in != nil || f.MadeHere || f.holdsNoArchive.Load() {
		return in, nil
	}
	if isTop, err := archive.IsTop(dir); !isTop {
		f.holdsNoArchive.Store(err == nil)
		return nil, err
	}
	return f.openArchive(dir, archive.Open)
}

func (f *File) openArchive(dir backing.File, open func(backing.File, archive.Options) (*archive.Archive, error)) (*openArchive, error) {
	s := f.set
	f.opening.Lock()
	defer f.opening.Unlock()
	if in := f.holds.Load(); in != nil {
		return in, nil
	}
	in := &openArchive{top: f, removed: map[*File]bool{}}
	options := archive.Options{Store: s.Store, Writable: s.IsWritable() && !s.config.Shared, Host: in, Healed: in.healed}
	a, err := open(dir, options)
	if options.Writable && errors.Is(err, unix.EROFS) {
		options.Writable = false
		a, err = archive.Open(dir, options)
	}
	if a != nil && s.config.Shared && s.IsWritable() {
		return nil, errors.Join(errSharedArchive, a.Close())
	} else if a == nil {
		f.holdsNoArchive.Store(err == nil)
		return nil, err
	}
	in.Archive, in.releaseTop = a, s.Names.Hold(f.Node)
	f.holds.Store(in)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.archives[in] = true
	s.bindingEpoch.Add(1)
	return in, nil
}

func (in *openArchive) healed(bundle string, damage *store.DamageError) {
	named := *damage
	named.Cause = fmt.Errorf("in the archive's bundle %s: %w", bundle, damage.Cause)
	in.top.set.config.Healed(in.top, &named)
}

func (s *Set) openArchives() []*openArchive {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.archives))
}

// sync makes the edits durable. It may run outside placement.
func (in *openArchive) sync() error {
	in.inService.RLock()
	defer in.inService.RUnlock()
	return in.Sync()
}

func (s *Set) syncArchives() (err error) {
	for _, in := range s.openArchives() {
		err = errors.Join(err, in.top.named(in.sync()))
	}
	return err
}

// allowArchiveChanges runs alone.
func (s *Set) allowArchiveChanges() error {
	for _, in := range s.openArchives() {
		if s.config.Shared {
			return errSharedArchive
		}
		in.inService.Lock()
		err := in.AllowChanges()
		in.inService.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Set) closeArchives() (err error) {
	s.releasing.Wait()
	for _, in := range s.openArchives() {
		for _, f := range in.removedFiles() {
			err = errors.Join(err, in.Release(f.archived.Load().Entry))
		}
		err = errors.Join(err, in.top.named(in.Close()))
		in.forget()
	}
	return err
}

// forget follows the closing of the archive.
func (in *openArchive) forget() {
	s := in.top.set
	in.top.holds.Store(nil)
	in.top.holdsNoArchive.Store(true)
	in.releaseTop()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.archives, in)
	s.bindingEpoch.Add(1)
}

// dissolve runs alone.
func (in *openArchive) dissolve() error {
	in.inService.Lock()
	defer in.inService.Unlock()
	err := in.Dissolve()
	if !in.IsOpen() {
		in.forget()
	}
	return err
}

// TakeStep carries out a job's step on the archive that the directory f holds.
func (f *File) TakeStep(step archive.Step) (results []error, err error) {
	s := f.set
	err = s.runAlone(func() error {
		return f.Change(func() error {
			if s.config.Shared {
				return errSharedArchive
			} else if !f.IsDir() || f.archived.Load() != nil {
				return unix.ENOTDIR
			}
			var in *openArchive
			err := f.With(func(dir backing.File, _ *unix.Stat_t) (err error) {
				if in, err = f.ownArchive(dir); in == nil && err == nil && step.Action == archive.Start {
					in, err = f.openArchive(dir, archive.Create)
				}
				return err
			})
			switch {
			case err != nil:
			case in == nil:
				err = fmt.Errorf("the directory holds no archive: %w", unix.ENOENT)
			case step.Action == archive.Dissolve:
				err = in.dissolve()
			default:
				results, err = in.Take(step)
			}
			return err
		})
	})
	return results, err
}

package files

import (
	"errors"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// An unmount syncs all that has changed. Mostly one call on the backing directory does that. What it would miss
// waits in Set.unsynced: the filesystems that are mounted inside, and each file of one that does not sync as a whole.

// parallelSyncs hides a share's round trips.
const parallelSyncs = 16

// syncLater follows each change to the file.
func (f *File) syncLater() {
	s, target := f.set, f
	s.changed.Store(true)
	switch {
	case f.Volume == s.dir.Volume && f.Volume.SyncsAsAWhole(), f.stored() != nil:
		return
	case f.Volume.SyncsAsAWhole():
		target = s.of(s.Names.TopOf(f.Node))
	case !f.IsRegular() && !f.IsDir():
		target = s.of(s.Names.Parent(f.Node)) // it cannot be opened
	}
	if target != nil && (target.IsRegular() || target.IsDir()) {
		s.unsynced.add(target)
	}
}

// sync keeps its failure for the next syncAll, as nobody may be waiting for it now.
func (f *File) sync() error {
	f.noteSyncFailure(f.With(func(file backing.File, st *unix.Stat_t) error {
		return f.Volume.SyncEntry(f.IsDir(), func(flags int) (backing.File, error) { return f.reopen(file, st, flags) })
	}))
	return nil
}

// syncBeforeRemoval comes before f, which may be nil, loses a name. It may have another that we do not know.
func (f *File) syncBeforeRemoval() {
	if f != nil && f.IsRegular() && f.MayHaveUnknownNames() && f.set.unsynced.has(f) {
		_ = f.sync() // it keeps its failure
	}
}

// syncNameless is for the last writer of a file that has lost the name that it was opened by.
func (f *File) syncNameless(blob backing.File) {
	if !f.Volume.SyncsAsAWhole() && f.MayHaveUnknownNames() {
		f.noteSyncFailure(blob.Sync(true))
	}
}

func (f *File) noteSyncFailure(err error) {
	if err != nil && !backing.IsOneOf(err, unix.ESTALE, unix.ENOENT) { // what is gone needs nothing
		f.set.config.Failed(f, "sync", err)
		f.set.syncFailure.CompareAndSwap(nil, new(f.named(err)))
	}
}

func (s *Set) syncAll() error {
	// A second caller must not return while the first one's sync is still running.
	s.syncing.Lock()
	defer s.syncing.Unlock()
	err := s.unsynced.flush()
	if failure := s.syncFailure.Swap(nil); failure != nil {
		err = *failure
	}
	err = errors.Join(err, s.syncArchives())
	if s.changed.Swap(false) {
		err = errors.Join(err, s.dir.SyncVolume())
	}
	return err
}

// namesChanged honours dirsync, which the kernel leaves to the daemon, for the directory f that is open as path.
func (f *File) namesChanged(path backing.File) error {
	if !f.set.config.DirSync {
		return nil
	}
	dir, err := path.Reopen(unix.O_RDONLY | unix.O_DIRECTORY)
	if errors.Is(err, unix.EACCES) {
		return f.set.dir.SyncVolume()
	} else if err != nil {
		return err
	}
	defer dir.Close()
	return dir.SyncDir()
}

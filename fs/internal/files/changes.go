package files

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/names"
	"lz78fs/internal/backing"
)

var errStopping = fmt.Errorf("the mount is stopping: %w", unix.ENOTCONN)

// Change runs a request that alters the file or opens it for writing.
// The kernel's read-only flag is no guard, as root can clear it unseen.
func (f *File) Change(apply func() error) error {
	s := f.set
	s.changing.RLock()
	defer s.changing.RUnlock()
	switch {
	case s.stopping.Load():
		return errStopping
	case !s.IsWritable():
		return unix.EROFS
	}
	// Afterwards, so that a sync in the meantime does not count for it.
	defer f.syncLater()
	return apply()
}

// IsWritable is false until AllowChanges, for a mount that started read-only.
func (s *Set) IsWritable() bool { return s.writable.Load() }

// AllowChanges takes a writer's lock on the backing directory. It keeps that for good, so a later remount cannot fail for it.
func (s *Set) AllowChanges() error { return s.runAlone(s.allowChanges) }

func (s *Set) allowChanges() error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if !s.IsWritable() && !s.config.Shared {
		if err := backing.UnlessUnable(s.dir.Lock(backing.Exclusive, 0)); err != nil {
			// A flock that fails to convert is lost.
			if lost := s.dir.Lock(backing.Shared, backing.DaemonWait); lost != nil {
				s.config.Failed(s.Get(names.RootID), "keeping the backing directory's lock", lost)
			}
			return err
		}
	}
	if err := s.allowArchiveChanges(); err != nil {
		return err
	}
	s.writable.Store(true)
	return nil
}

// eachWriter runs use on the files that are open for writing, and has them synced later.
func (s *Set) eachWriter(use func(f *File, o *openFile) error) (err error) {
	for _, f := range s.openFiles() {
		f.mu.Lock()
		o, writing := f.open, f.HasWriter()
		f.mu.Unlock()
		if writing {
			err = errors.Join(err, f.named(use(f, o)))
			f.syncLater()
		}
	}
	return err
}

// CommitAll makes every change so far durable. It also finishes the tidying of
// the files just closed, whose release the kernel does not wait for.
func (s *Set) CommitAll() error {
	s.endRewrites(anyRewrite)
	err := s.eachWriter(func(_ *File, o *openFile) error { return o.Content.Tidy() })
	// The first sync leaves little to those that marking takes, one for each file.
	return errors.Join(err, s.syncAll(), s.markAll(), s.syncAll())
}

// Abandon commits the files that are still in use and refuses further changes,
// so that the process can exit under their users.
func (s *Set) Abandon() error {
	err := s.markAll()
	s.changing.Lock()
	s.stopping.Store(true)
	s.changing.Unlock()
	s.revokeRewrites(anyRewrite)
	s.stopAllLingering()
	return errors.Join(err, s.eachWriter(func(f *File, o *openFile) error {
		f.KernelView.FlushMappings()
		return errors.Join(f.markIfOpen(), o.Content.EndWrite())
	}), s.syncAll())
}

// Close comes after the last request, and releases the handles that the kernel did not.
func (s *Set) Close(handles []*Handle) (err error) {
	s.endRewrites(anyRewrite)
	for _, h := range handles {
		err = errors.Join(err, h.File.named(h.release()))
	}
	err = errors.Join(err, s.markAll(), s.unsynced.flush(), s.closeArchives())
	s.Names.Close()
	s.Store.Close()
	// Nothing changes from here on, and the next mount need not wait for a slow disk.
	s.dir.Unlock()
	s.dir.CloseTop()
	return errors.Join(err, s.syncAll())
}

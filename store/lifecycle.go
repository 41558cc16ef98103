package store

import (
	"errors"
	"math"
	"time"
)

// Refresh catches up with another writer's commits.
func (f *File) Refresh() error {
	if f.writable.Load() {
		return nil
	}
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if f.writable.Load() {
		return nil
	}
	info, err := probe(f.backing, f.Info())
	if err != nil || info == f.Info() {
		return err
	}
	f.replace(info)
	return nil
}

// BeginWrite allows changes, stored as policy says, until EndWrite.
func (f *File) BeginWrite(policy Policy) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if f.writable.Load() {
		return nil
	}
	f.policy = policy
	if err := f.reload(); err != nil {
		return err
	}
	f.syncErr = f.store.failedSync(f.options.ID)
	f.writable.Store(true)
	return nil
}

// reload forgets what is not committed, and all that was known of free space.
func (f *File) reload() error {
	f.layout.Lock()
	defer f.layout.Unlock()
	return f.reloadLocked()
}

func (f *File) reloadLocked() error {
	return f.store.cache.discard(f, 0, math.MaxInt64, func() error {
		length, err := f.backing.Size()
		if err != nil {
			return err
		}
		info, err := probe(f.backing, f.Info())
		if err == nil {
			f.adopt(info, length)
		}
		return err
	})
}

// EndWrite commits and tidies. If the commit fails, the file falls back to the
// last one that worked.
func (f *File) EndWrite() error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if !f.writable.Load() {
		return nil
	}
	var err error
	if f.changed || f.edited {
		if err = f.commitAndTidy(); err != nil {
			err = errors.Join(err, f.rollBack())
		}
	}
	err = errors.Join(err, f.awaitEarlySync())
	f.stopTimer()
	f.freshUntil, f.edited = time.Time{}, false
	f.modTime.Store(nil)
	f.writable.Store(false)
	return err
}

// rollBack returns to the header on disk, and gives back the space past it.
func (f *File) rollBack() error {
	if err := f.reload(); err != nil {
		// Nothing may stay dirty: no one would be left to report its failure to.
		f.replace(f.Info())
		return f.distrust(err)
	}
	if f.Info().isBlob && f.syncErr == nil {
		if err := f.sync(false); err != nil {
			return err
		}
		if err := f.cutTail(); err != nil {
			return err
		}
	}
	return f.restoreModTime()
}

// Close ends writing and frees the file's chunks. It leaves the backing file open.
func (f *File) Close() error {
	err := f.EndWrite()
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	f.layout.Lock()
	defer f.layout.Unlock()
	f.closed = true
	f.dropCache()
	return err
}

func (f *File) dropCache() {
	_ = f.store.cache.discard(f, 0, math.MaxInt64, func() error { return nil }) // fails only if the function does
}

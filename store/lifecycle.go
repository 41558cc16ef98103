package store

import (
	"errors"

	"lz78fs/store/internal/snapshot"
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
	start, err := snapshot.Probe(f.backing, f.blob.Info())
	if start.Roomy = false; err != nil || start == f.blob.Info() {
		return err
	}
	return f.replace(func() error {
		f.blob.Adopt(start, 0)
		return nil
	})
}

// BeginWrite allows changes, stored as policy says, until EndWrite.
func (f *File) BeginWrite(policy Policy) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if f.writable.Load() {
		return nil
	}
	if err := f.replace(func() error { return f.blob.BeginWrite(policy.chunkShift()) }); err != nil {
		return err
	}
	f.codec, f.blob.Failure = policy.Codec, f.store.failedSync(f.options.ID)
	f.writable.Store(true)
	return nil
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
	if f.changed || f.logged || f.edited || f.unflushed {
		// No close follows this commit, to hear that a share has refused its writes.
		if err = f.commitAndTidy(); err == nil && f.unflushed {
			f.unflushed, err = false, f.blob.Flush()
		}
		if err != nil {
			err = errors.Join(err, f.rollBack())
		}
	}
	err = errors.Join(err, f.blob.AwaitEarlySync())
	f.rememberFailure()
	f.stopTimer()
	f.edited = false
	f.modTime.Store(nil)
	f.writable.Store(false)
	return err
}

// Close ends writing and frees the file's chunks. It leaves the backing file open.
func (f *File) Close() error {
	err := f.EndWrite()
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	f.closed.Store(true)
	defer f.blob.Close()
	return f.replace(func() error { return err })
}

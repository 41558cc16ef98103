package store

import (
	"errors"
	"fmt"
	"time"
)

// Flush commits: when it returns nil, the changes survive the death of this process.
func (f *File) Flush() error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if err := f.commit(); err != nil || !f.unflushed {
		return err
	}
	f.unflushed = false
	return f.blob.Flush()
}

// Sync commits durably: when it returns nil, the changes survive a power cut.
// With metadata, so do the backing file's times and mode.
func (f *File) Sync(metadata bool) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if !f.writable.Load() {
		f.blob.Failure = f.store.failedSync(f.options.ID)
	}
	defer f.rememberFailure()
	if err := f.commit(); err != nil {
		return err
	}
	f.unflushed = false
	if err := f.blob.Sync(metadata); err != nil || f.modTime.Load() == nil {
		return err
	}
	return f.mark()
}

// Tidy commits, then drops the waste that earlier changes left. The blob is
// not written again until the next change.
func (f *File) Tidy() error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	return f.commitAndTidy()
}

// SharesBlob finds out whether probe reads this File's backing file, by whatever
// name: it commits under a header that no other file has, and looks for that.
// modTime is the backing file's, which this must not change.
func (f *File) SharesBlob(modTime time.Time, probe func() (Info, error)) (bool, error) {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if err := f.prepare(); err != nil {
		return false, err
	}
	f.modTime.CompareAndSwap(nil, &modTime)
	f.blob.Outdate()
	f.changed = true
	if err := errors.Join(f.commit(), f.blob.Flush()); err != nil {
		return false, err
	}
	found, err := probe()
	return found == f.Info(), err
}

func (f *File) commit() error {
	switch {
	case f.blob.Failure != nil || !f.changed && !f.logged:
		return f.blob.Failure
	case !f.changed:
		return f.commitLog()
	}
	if f.Size() <= f.chunkSize.Load() {
		f.soleSize.Store(f.Size())
	}
	err := f.chunks.Drain()
	if f.soleSize.Store(0); err == nil {
		err = f.storeLogged()
	}
	if err == nil {
		err = f.blob.Commit(f.Size())
	}
	if err == nil {
		err = f.restoreModTime()
	}
	f.changed, f.logged, f.foldable = err != nil, false, false
	return err
}

// commitAndTidy fails only if the commit does, or the file's state is in doubt.
func (f *File) commitAndTidy() error {
	if err := f.commit(); err != nil || !f.edited {
		return err
	}
	if err := f.blob.AwaitEarlySync(); err != nil {
		return err
	}
	f.edited = false
	if err := f.tidy(true); err != nil || f.options.OnUnmarked != nil {
		return err
	}
	return f.settle()
}

// tidy follows a commit, so if it fails the file loses nothing by rolling back.
func (f *File) tidy(resting bool) error {
	err := f.foldIfDue(resting)
	if err == nil {
		var touched bool
		if touched, err = f.blob.Tidy(resting); touched {
			err = errors.Join(err, f.restoreModTime())
		}
	}
	if err != nil {
		f.report(fmt.Errorf("the blob keeps some waste: %w", err))
		return errors.Join(f.rollBack(), f.blob.Failure)
	}
	return nil
}

// rollBack leaves nothing dirty: no one would be left to report its failure to.
func (f *File) rollBack() error {
	return errors.Join(f.replace(f.blob.RollBack), f.restoreModTime())
}

// rollBackIfFailed gives up the changes that a failed sync has lost, which would keep older content
// from being read. It reports whether a read is worth another attempt.
func (f *File) rollBackIfFailed() bool {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if !f.writable.Load() {
		return true // the writer has just ended
	}
	// A share reports only at a flush that it has refused a write.
	if f.blob.Failure == nil && (!f.unflushed || f.blob.Flush() == nil) {
		return false
	}
	_ = f.rollBack() // every later change reports the failure
	f.edited = true  // and so does EndWrite
	return true
}

// rememberFailure lets a failed sync outlast this File.
func (f *File) rememberFailure() {
	if f.blob.Failure != nil {
		f.store.setFailedSync(f.options.ID, f.blob.Failure)
	}
}

func (f *File) restoreModTime() error {
	if t, ok := f.ModTime(); ok {
		return f.backing.SetModTime(t)
	}
	return nil
}

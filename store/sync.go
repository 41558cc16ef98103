package store

import (
	"fmt"
	"sync"
	"time"
)

const (
	// A streaming write nudges the disk after storing writebackEvery bytes, and
	// starts an earlySync after earlySyncEvery.
	writebackEvery = 4 << 20
	earlySyncEvery = 16 << 20
)

// keepDiskBusy shortens the next sync of a streaming write.
func (f *File) keepDiskBusy() {
	f.mu.Lock()
	nudge, flush := f.written-f.writtenAtNudge >= writebackEvery, f.written-f.writtenAtSync >= earlySyncEvery
	if nudge {
		f.writtenAtNudge = f.written
	}
	if flush {
		f.writtenAtSync = f.written
	}
	f.mu.Unlock()
	if nudge {
		f.backing.StartWriteback()
	}
	if flush {
		f.early.start(f.backing)
	}
}

// earlySync is a sync that runs beside a streaming write, so that the disk
// empties its own cache while the encoders work. It promises nothing, but the
// kernel reports a failure only once, so the next sync must hear of it.
type earlySync struct {
	running sync.Mutex
	err     error
}

// start does nothing if one is running already.
func (e *earlySync) start(b Backing) {
	if !e.running.TryLock() {
		return
	}
	go func() {
		defer e.running.Unlock()
		if e.err == nil {
			e.err = b.Sync(false)
		}
	}()
}

// wait returns, once, the failure of any early sync so far.
func (e *earlySync) wait() (err error) {
	e.running.Lock()
	defer e.running.Unlock()
	err, e.err = e.err, nil
	return err
}

// sync is called with no chunk being stored, so no early sync can start.
func (f *File) sync(metadata bool) error {
	if err := f.awaitEarlySync(); err != nil {
		return err
	}
	if err := f.backing.Sync(metadata); err != nil {
		return f.distrust(err)
	}
	f.freshUntil, f.unflushed = time.Time{}, false
	f.mu.Lock()
	defer f.mu.Unlock()
	f.space.Synced()
	f.writtenAtSync, f.syncedAsBlob = f.written, f.onDisk.isBlob
	return nil
}

func (f *File) awaitEarlySync() error {
	if err := f.early.wait(); err != nil {
		return f.distrust(err)
	}
	return nil
}

// distrust makes a failed sync permanent. The kernel reports it once and marks
// the lost pages clean, so a second sync would succeed and mean nothing.
func (f *File) distrust(cause error) error {
	f.syncErr = fmt.Errorf("syncing the blob failed, so it takes no more changes until it is emptied or mounted again: %w", cause)
	f.store.setFailedSync(f.options.ID, f.syncErr)
	f.backing.DropCache()
	return f.syncErr
}

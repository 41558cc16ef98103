package blob

import (
	"fmt"
	"sync"
	"time"
)

// keepDiskBusy shortens the next sync of a streaming write, whose unsynced bytes have just grown.
func (b *Blob) keepDiskBusy(from, to int64) {
	every := b.Worth.EarlySync
	if from/(every/4) != to/(every/4) {
		b.disk.StartWriteback()
	}
	if from/every != to/every && b.early.running.TryLock() {
		go func() {
			defer b.early.running.Unlock()
			if b.early.err == nil {
				b.early.err = b.disk.Sync(false)
			}
		}()
	}
}

// earlySync is a sync that runs beside a streaming write, so that the disk
// empties its own cache while the encoders work. It promises nothing, but the
// kernel reports a failure only once, so the next sync must hear of it.
type earlySync struct {
	running sync.Mutex
	err     error
}

// wait returns, once, the failure of any early sync so far.
func (e *earlySync) wait() (err error) {
	e.running.Lock()
	defer e.running.Unlock()
	err, e.err = e.err, nil
	return err
}

// AwaitEarlySync ends the work that Put left running.
func (b *Blob) AwaitEarlySync() error { return b.distrust(b.early.wait()) }

// Sync makes the last commit durable, and with metadata the times and mode.
func (b *Blob) Sync(metadata bool) error {
	if err := b.AwaitEarlySync(); err != nil {
		return err
	}
	if err := b.disk.Sync(metadata); err != nil {
		return b.distrust(err)
	}
	b.mu.Lock()
	defer b.unlock()
	b.space.Synced()
	b.freshUntil, b.unconfirmed, b.unsynced = time.Time{}, false, 0
	if b.isEmptyOnDisk() {
		b.footing = vouching
	} else if b.onDisk.IsBlob && b.onDisk.Header.Opened == 0 {
		b.footing = aHeader
	}
	return nil
}

// Flush hands over what a network filesystem holds back until a close.
func (b *Blob) Flush() error {
	err := b.distrust(b.disk.Flush())
	b.unconfirmed = b.unconfirmed && err != nil
	return err
}

// distrust makes a failed sync permanent. The kernel reports it once and marks
// the lost pages clean, so a second sync would succeed and mean nothing.
func (b *Blob) distrust(cause error) error {
	if cause == nil {
		return nil
	}
	b.Failure = fmt.Errorf("syncing the blob failed, so it takes no more changes until it is emptied or mounted again: %w", cause)
	b.disk.DropCache()
	return b.Failure
}

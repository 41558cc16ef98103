package files

import (
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// blob is an open file's backing file, as the store gets it.
type blob struct {
	backing.File // keeps its number when it is reopened
	owner        *File
	lock         atomic.Pointer[backing.BlobLock] // the last writer's
	// lost is the failure of a write that may stand for an earlier one. The next sync reports it.
	lost atomic.Pointer[error]
}

// WriteAt waits for just-deleted files before it calls the disk full.
func (b *blob) WriteAt(p []byte, offset int64) (int, error) {
	b.lock.Load().Follow(p, offset)
	n, err := b.File.WriteAt(p, offset)
	if b.StandsForEarlierWrite(err) {
		b.lost.Store(new(err))
	} else if backing.IsFull(err) && b.owner.set.Names.AwaitDeletions() {
		n, err = b.File.WriteAt(p, offset)
	}
	b.owner.set.bytesWritten.Add(int64(n))
	return n, err
}

// Truncate to nothing leaves no write to have been lost.
func (b *blob) Truncate(size int64) error {
	err := b.File.Truncate(size)
	if err == nil && size == 0 {
		b.lost.Store(nil)
	}
	return err
}

func (b *blob) Sync(metadata bool) error { return b.synced(b.File.Sync(metadata)) }
func (b *blob) Flush() error             { return b.synced(b.File.Flush()) }

func (b *blob) synced(err error) error {
	if lost := b.lost.Swap(nil); lost != nil {
		err = *lost
	}
	if err != nil {
		b.owner.keepNodeAfterFailedSync()
	}
	return err
}

// keepNodeAfterFailedSync lets the store, which knows a file by its node, remember a failed sync.
func (f *File) keepNodeAfterFailedSync() { f.set.Names.Hold(f.Node) }

func (b *blob) SetModTime(t time.Time) error {
	f := b.owner
	err := f.times.Restore(b.File, t)
	if b.IsSolid() || !backing.IsOneOf(err, unix.ESTALE, unix.ENOENT) {
		return err
	}
	// The descriptor's name has been deleted, and the file may have another.
	named, err := f.set.Names.Open(f.Node, new(unix.Stat_t))
	if errors.Is(err, unix.ESTALE) {
		return nil
	} else if err != nil {
		return err
	}
	defer named.Close()
	return f.times.Restore(named, t)
}

func (f *File) storeOptions() store.FileOptions {
	return store.FileOptions{
		ID:         store.FileID{Inode: f.ID},
		OnError:    func(err error) { f.set.config.Failed(f, "commit", err) },
		OnHealed:   func(damage *store.DamageError) { f.set.config.Healed(f, damage) },
		OnUnmarked: func() { f.set.unmarked.add(f) },
	}
}

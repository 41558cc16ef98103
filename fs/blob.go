package fs

import (
	"errors"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

const (
	// blobLockWait is how long a writer waits for another host's to finish.
	blobLockWait = 2 * time.Second
	// closeEnough is how much later than the user's write a file's time may be, where it is not solid.
	closeEnough = 50 * time.Millisecond
)

// blob is a node's backing file, as the store gets it.
type blob struct {
	store.Descriptor
	fs   *filesystem
	node *node
	// lost is the failure of a write that may stand for an earlier one. The next sync reports it.
	lost atomic.Pointer[error]
}

func (fs *filesystem) newBlob(n *node, fd int) *blob {
	return &blob{Descriptor: store.Descriptor(fd), fs: fs, node: n}
}

// WriteAt waits for just-deleted files before it calls the disk full.
func (b *blob) WriteAt(p []byte, offset int64) (int, error) {
	b.node.twinLock.Load().Follow(p, offset)
	defer b.node.Writing()()
	n, err := b.Descriptor.WriteAt(p, offset)
	if b.node.WriteReportsEarlier && (isFull(err) || errors.Is(err, unix.EFBIG)) {
		b.lost.Store(&err)
	} else if isFull(err) && b.fs.nodes.awaitDeletions() {
		n, err = b.Descriptor.WriteAt(p, offset)
	}
	b.fs.written.Add(int64(n))
	return n, err
}

// Truncate to nothing leaves no write to have been lost.
func (b *blob) Truncate(size int64) error {
	err := b.Descriptor.Truncate(size)
	if err == nil && size == 0 {
		b.lost.Store(nil)
	}
	return err
}

func (b *blob) DropCache() { b.node.DropCache(int(b.Descriptor)) }

func isFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

func (b *blob) Sync(metadata bool) error { return b.keepIfFailed(b.Descriptor.Sync(metadata)) }
func (b *blob) Flush() error             { return b.keepIfFailed(b.Descriptor.Flush()) }

// keepIfFailed lets the store, which knows a file by its node, remember a failed sync.
func (b *blob) keepIfFailed(err error) error {
	if lost := b.lost.Swap(nil); lost != nil {
		err = *lost
	}
	if err != nil {
		b.fs.nodes.hold(b.node, 1)
	}
	return err
}

func (b *blob) SetModTime(t time.Time) error {
	// The write to the blob has just given it nearly that time, and on a share each call is a round trip.
	// A program that keeps fine times is near, and may choose another at the close.
	near := b.node.FUSE && b.node.atime.Load()%int64(time.Second) != 0
	if !b.node.Solid && !near && !b.node.timeWasSet.Load() && time.Since(t).Abs() < closeEnough {
		return nil
	}
	err := setTimes(b.node, int(b.Descriptor), timespec(t, false), timespec(t, true))
	if b.node.FUSE && isOneOf(err, unix.ESTALE, unix.ENOENT) {
		err = b.setModTimeByName(t)
	}
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES) {
		return nil // only its owner may, so the time of the last write to the blob stands
	}
	return err
}

// setModTimeByName is for a descriptor whose name has been deleted. The file may have another.
func (b *blob) setModTimeByName(t time.Time) error {
	fd, err := b.fs.resolve(b.node, new(unix.Stat_t))
	if errors.Is(err, unix.ESTALE) {
		return nil
	} else if err != nil {
		return err
	}
	defer closeFD(fd)
	return setTimes(b.node, fd, timespec(t, false), timespec(t, true))
}

// lockBlob keeps out the writers of other mounts, including one of a subdirectory.
func (fs *filesystem) lockBlob(traits backing.Traits, fd int) error {
	err := traits.LockBlob(fd, false, blobLockWait)
	if fs.options.Shared {
		return err
	}
	return backing.UnlessUnable(err)
}

// lockTwins keeps out a repair through another name of the blob fd, or noFD for a new one, until unlockTwins.
func (fs *filesystem) lockTwins(n *node, fd int) error {
	var blob io.ReaderAt
	if fd != noFD {
		blob = store.Descriptor(fd)
	}
	lock, err := fs.twinLocks.Lock(n.Traits, blob, blobLockWait)
	n.twinLock.Swap(lock).Unlock()
	return err
}

func (n *node) unlockTwins() { n.twinLock.Swap(nil).Unlock() }

func (fs *filesystem) fileOptions(n *node) store.FileOptions {
	return store.FileOptions{
		ID:      store.FileID{Inode: n.id},
		OnError: func(err error) { fs.logFailure(n, "commit", err) },
		OnHealed: func(damage *store.DamageError) {
			fs.failures.Add(1)
			fs.logAt(slog.LevelWarn, "healed from parity, in memory only", slog.String("path", fs.nodes.describe(n)),
				slog.String("error", damage.Error()), slog.String("fix", "run lz78fs check --repair"))
		},
		OnUnmarked: func() { fs.settleLater(n) },
	}
}

package fs

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// A rewrite stores a closed file anew, as one more writer of its blob. Whoever else wants to
// change the file revokes it, and goes on as after a killed daemon: without waiting for its syncs.

// maxRewrites bounds their memory. A second one works while the first waits for the disk.
const maxRewrites = 2

const unknownSize = -1

// ErrInUse reports a file that a writer has, or has taken.
var ErrInUse = errors.New("it is open for writing")

// rewrite is a blob that takes changes only until it is revoked, and keeps its time meanwhile.
type rewrite struct {
	store.Descriptor
	node    *node
	written *atomic.Int64
	modTime time.Time
	// watchful is set where another mount may change the attributes, and the backing filesystem's own times are prompt.
	watchful        bool
	stop            context.CancelFunc
	size            atomic.Int64 // the plain size, or unknownSize at first
	progress        atomic.Uint64
	revoked, closed chan struct{}

	mu       sync.Mutex      // held during each change
	keeper   *backing.Keeper // nil unless it has the blob's lock
	twinLock *backing.TwinLock
}

func (r *rewrite) change(apply func() error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.keeper == nil || r.watchful && r.keeper.Changed() {
		return ErrInUse
	}
	return errors.Join(apply(), r.keeper.Restore())
}

func (r *rewrite) WriteAt(p []byte, offset int64) (n int, err error) {
	err = r.change(func() (err error) {
		r.twinLock.Follow(p, offset)
		defer r.node.Writing()()
		n, err = r.Descriptor.WriteAt(p, offset)
		r.written.Add(int64(n))
		return err
	})
	return n, err
}

func (r *rewrite) Truncate(size int64) error {
	return r.change(func() error { return r.Descriptor.Truncate(size) })
}

func (r *rewrite) Punch(offset, length int64) {
	_ = r.change(func() error {
		r.Descriptor.Punch(offset, length)
		return nil
	}) // it is only a hint
}

func (r *rewrite) isRevoked() bool {
	select {
	case <-r.revoked:
		return true
	default:
		return false
	}
}

// folded reports whether the blob has nothing left to settle, which would end the rewrite for nothing.
func (r *rewrite) folded() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.keeper == nil {
		return false
	}
	info, err := store.Probe(r.Descriptor)
	return err == nil && info.Settled()
}

// revoke returns once the rewrite can change nothing more.
func (r *rewrite) revoke() {
	r.stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.keeper != nil {
		if r.keeper = nil; !r.node.Solid {
			_ = r.Flush() // what it fails to hand over, no header leads to
		}
		_ = r.node.LockBlob(int(r.Descriptor), true, 0) // else it goes with the descriptor
	}
	r.twinLock.Unlock()
	if !r.isRevoked() {
		close(r.revoked)
	}
	r.node.rewrite.CompareAndSwap(r, nil)
}

// rewrites are those that have begun and not ended.
type rewrites struct {
	turns chan struct{}
	// fuseTurn lets one run at a time on FUSE, where two names may be one file and no lock says so.
	fuseTurn chan struct{}
	mu       sync.Mutex
	list     []*rewrite
}

func (l *rewrites) turnsOf(n *node) chan struct{} {
	if n.FUSE {
		return l.fuseTurn
	}
	return l.turns
}

func (l *rewrites) revokeIf(affected func(*rewrite) bool) []*rewrite {
	l.mu.Lock()
	list := slices.Clone(l.list)
	l.mu.Unlock()
	list = slices.DeleteFunc(list, func(r *rewrite) bool { return !affected(r) })
	for _, r := range list {
		r.revoke()
	}
	return list
}

// endIf also waits until they have closed their files.
func (l *rewrites) endIf(affected func(*rewrite) bool) {
	for _, r := range l.revokeIf(affected) {
		<-r.closed
	}
}

func anyRewrite(*rewrite) bool { return true }

// preempt comes before a change to a file or its attributes.
func (n *node) preempt() {
	if r := n.rewrite.Load(); r != nil {
		r.revoke()
	}
}

// preemptTwins is for a writer that has opened fd. A rewrite keeps the plain size, so a file of another size is no twin.
func (fs *filesystem) preemptTwins(n *node, fd int) {
	size := sync.OnceValue(func() int64 {
		if info, err := store.Probe(store.Descriptor(fd)); err == nil {
			return info.Size()
		}
		return unknownSize
	})
	if len(fs.rewrites.revokeIf(func(r *rewrite) bool {
		return r.node.device == n.device && (r.size.Load() == unknownSize || size() == unknownSize || r.size.Load() == size())
	})) > 0 {
		n.DropCache(fd)
	}
}

// rewriteFile returns as soon as the rewrite is revoked. When ctx ends, it first gives back what it has not committed.
func (fs *filesystem) rewriteFile(ctx context.Context, n *node, goal store.Goal, modTime time.Time) (rewritten bool, err error) {
	select {
	case fs.rewrites.turnsOf(n) <- struct{}{}:
	case <-ctx.Done():
		return false, ctx.Err()
	}
	ctx, stop := context.WithCancel(ctx)
	r := &rewrite{Descriptor: noFD, node: n, written: &fs.written, modTime: modTime, stop: stop, revoked: make(chan struct{}), closed: make(chan struct{})}
	r.size.Store(unknownSize)
	r.watchful = fs.options.Shared && !n.MandatoryLocks
	if err := fs.change(n, func() error { return fs.beginRewrite(r) }); err != nil {
		fs.endRewrite(r)
		return false, err
	}
	type result struct {
		rewritten bool
		err       error
	}
	done := make(chan result, 1)
	go func() {
		options := fs.fileOptions(n)
		options.OnError = nil
		rewritten, err := fs.store.Rewrite(ctx, r, options, goal, func(fraction float64) { r.progress.Store(math.Float64bits(fraction)) })
		if r.isRevoked() {
			err = ErrInUse
		} else if errors.Is(err, unix.EIO) {
			fs.nodes.hold(n, 1) // so that the store remembers a failed sync
		}
		n.cached.DropAttributes() // its stored size and change time have moved
		done <- result{rewritten, err}
		fs.endRewrite(r)
	}()
	if <-r.revoked; len(done) == 0 {
		return false, ErrInUse
	}
	ended := <-done
	return ended.rewritten, ended.err
}

func (fs *filesystem) beginRewrite(r *rewrite) error {
	n := r.node
	if o := n.opened(); o != nil {
		fs.lingering.end(o)
	}
	n.openMu.Lock()
	defer n.openMu.Unlock()
	if n.hasWriter() || !n.rewrite.CompareAndSwap(nil, r) || n.adjusting.Load() > 0 {
		return ErrInUse
	}
	fs.rewrites.mu.Lock()
	fs.rewrites.list = append(fs.rewrites.list, r)
	fs.rewrites.mu.Unlock()
	fd, writers := noFD, commitsOf(fs.writers.join(nil))
	err := fs.with(n, func(pathFD int, st *unix.Stat_t) (err error) {
		fd, err = fs.reopenCurrent(n, pathFD, st, unix.O_RDWR)
		return err
	})
	if err != nil {
		return err
	}
	if !n.Solid {
		err = fs.yieldToTwin(n, fd, writers)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Descriptor = store.Descriptor(fd); err == nil {
		r.twinLock, err = fs.twinLocks.Lock(n.Traits, r.Descriptor, 0)
	}
	if err == nil {
		err = r.claim()
	}
	if isOneOf(err, unix.ESTALE, store.ErrLocked) {
		return ErrInUse
	}
	return err
}

// claim is called under mu.
func (r *rewrite) claim() error {
	if r.isRevoked() {
		return ErrInUse
	} else if err := backing.UnlessUnable(r.node.LockBlob(int(r.Descriptor), false, 0)); err != nil {
		return err
	}
	info, err := store.Probe(r)
	if err != nil {
		return err
	}
	// Keep sets the time that it sees, and rclone shows a false one until a file is uploaded.
	if st := new(unix.Stat_t); unix.Fstat(int(r.Descriptor), st) == nil && !time.Unix(st.Mtim.Unix()).Equal(r.modTime) {
		return ErrInUse
	}
	keeper, err := backing.Keep(int(r.Descriptor))
	if err != nil {
		return err
	}
	r.size.Store(info.Size())
	r.keeper = keeper
	return nil
}

func (fs *filesystem) endRewrite(r *rewrite) {
	r.revoke()
	closeFD(int(r.Descriptor))
	close(r.closed)
	fs.rewrites.mu.Lock()
	fs.rewrites.list = slices.DeleteFunc(fs.rewrites.list, func(other *rewrite) bool { return other == r })
	fs.rewrites.mu.Unlock()
	fs.syncLater(r.node)
	<-fs.rewrites.turnsOf(r.node)
}

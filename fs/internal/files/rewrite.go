package files

import (
	"context"
	"errors"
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

type rewrite struct {
	file    *File
	size    int64 // the plain size, which it keeps
	modTime time.Time
	cancel  context.CancelCauseFunc
	claimed atomic.Bool
	ended   chan struct{}

	mu sync.Mutex
	// These are nil until it has claimed the blob.
	*backing.Keeper
	lock *backing.BlobLock
}

func (r *rewrite) WriteAt(p []byte, offset int64) (int, error) {
	n, err := r.Keeper.WriteAt(p, offset)
	r.file.set.bytesWritten.Add(int64(n))
	return n, err
}

// Rewrite stores the file as goal says, and reports whether that took any change. It fails with backing.ErrInUse if
// the file has or gets a writer, or its time is not modTime. When ctx ends, it gives back what it has not committed.
func (f *File) Rewrite(ctx context.Context, goal store.Goal, modTime time.Time, progress func(float64)) (rewritten bool, err error) {
	s := f.set
	defer s.Names.Hold(f.Node)()
	var st unix.Stat_t
	if err := s.Look(func() error { return f.Stat(&st) }); err != nil || f.stored() != nil {
		return false, err
	}
	// One whose job was killed may still be giving back.
	s.awaitRewrites(func(r *rewrite) bool { return r.file == f })
	endTurn, err := f.Volume.AwaitRewriteTurn(ctx, st.Size)
	if err != nil {
		return false, err
	}
	defer endTurn()
	select {
	case s.rewriteSlots <- struct{}{}:
		defer func() { <-s.rewriteSlots }()
	case <-ctx.Done():
		return false, ctx.Err()
	}
	ctx, cancel := context.WithCancelCause(ctx)
	r := &rewrite{file: f, size: st.Size, modTime: modTime, cancel: cancel, ended: make(chan struct{})}
	var blob backing.File
	defer func() { r.end(blob) }()
	if err := f.Change(func() (err error) { blob, err = r.begin(ctx); return err }); err != nil {
		return false, err
	}
	options := f.storeOptions()
	options.OnError = nil
	rewritten, err = s.Store.Rewrite(ctx, r, options, goal, progress)
	if errors.Is(context.Cause(ctx), backing.ErrInUse) {
		return false, backing.ErrInUse
	} else if errors.Is(err, unix.EIO) {
		f.keepNodeAfterFailedSync()
	}
	return rewritten, err
}

// begin returns the blob, if it has opened it, even if it then fails.
func (r *rewrite) begin(ctx context.Context) (blob backing.File, err error) {
	f, s := r.file, r.file.set
	if o := f.opened(); o != nil {
		s.stopLingering(o)
	}
	f.opening.Lock()
	defer f.opening.Unlock()
	if f.HasWriter() || !f.rewrite.CompareAndSwap(nil, r) || f.attributeChanges.Load() > 0 {
		return blob, backing.ErrInUse
	}
	s.mu.Lock()
	s.rewrites = append(s.rewrites, r)
	s.mu.Unlock()
	writers := s.joinWriters(nil)
	if blob, err = f.openBlob(unix.O_RDWR); err != nil {
		return blob, err
	}
	if err = f.checkForTwin(blob, writers); err == nil {
		err = r.claim(ctx, blob)
	}
	if backing.IsOneOf(err, unix.ESTALE, backing.ErrLocked) {
		err = backing.ErrInUse
	}
	return blob, err
}

func (r *rewrite) claim(ctx context.Context, blob backing.File) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if r.lock, err = r.file.set.claim(blob, backing.Claim{Kind: backing.Exclusive}); err != nil {
		return err
	}
	if info, err := store.Probe(blob); err != nil {
		return err
	} else if info.Size() != r.size {
		return backing.ErrInUse
	}
	r.Keeper, err = r.lock.Keep(r.modTime, r.file.set.config.Shared)
	r.claimed.Store(err == nil)
	return err
}

// revoke returns once the rewrite can change nothing more.
func (r *rewrite) revoke() {
	r.cancel(backing.ErrInUse)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.claimed.Swap(false) {
		r.Revoke()
	}
	if r.lock != nil {
		r.lock.Release()
	}
	r.file.rewrite.CompareAndSwap(r, nil)
}

func (r *rewrite) end(blob backing.File) {
	f, s := r.file, r.file.set
	r.revoke()
	if blob.IsOpen() {
		blob.Close()
		f.KernelView.DropAttributes() // its stored size and change time have moved
		f.syncLater()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rewrites = slices.DeleteFunc(s.rewrites, func(other *rewrite) bool { return other == r })
	close(r.ended)
}

// hasFolded reports whether the blob has no log left to mark, which would end the rewrite for nothing.
func (r *rewrite) hasFolded() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.claimed.Load() {
		return false
	}
	info, err := store.Probe(r)
	return err == nil && info.Settled()
}

// revokeRewrite comes before a change to the file or its attributes.
func (f *File) revokeRewrite() {
	if r := f.rewrite.Load(); r != nil {
		r.revoke()
	}
}

// revokeTwinRewrites is revokeRewrite for the file's other nodes. A file of another plain size is no twin.
func (f *File) revokeTwinRewrites(blob backing.File) {
	probe := sync.OnceValues(func() (store.Info, error) { return store.Probe(blob) })
	if f.Volume.MayHaveTwins() && f.set.revokeRewrites(func(r *rewrite) bool {
		info, err := probe()
		return r.file.Device == f.Device && (err != nil || info.Size() == r.size)
	}) {
		blob.DropCache()
	}
}

func anyRewrite(*rewrite) bool { return true }

func (s *Set) findRewrites(affected func(*rewrite) bool) []*rewrite {
	s.mu.Lock()
	all := slices.Clone(s.rewrites)
	s.mu.Unlock()
	return slices.DeleteFunc(all, func(r *rewrite) bool { return !affected(r) })
}

// revokeRewrites reports whether there were any.
func (s *Set) revokeRewrites(affected func(*rewrite) bool) bool {
	found := s.findRewrites(affected)
	for _, r := range found {
		r.revoke()
	}
	return len(found) > 0
}

func (s *Set) awaitRewrites(affected func(*rewrite) bool) {
	for _, r := range s.findRewrites(affected) {
		<-r.ended
	}
}

// endRewrites revokes them, and waits until they have closed their files.
func (s *Set) endRewrites(affected func(*rewrite) bool) {
	found := s.findRewrites(affected)
	for _, r := range found {
		r.revoke()
	}
	for _, r := range found {
		<-r.ended
	}
}

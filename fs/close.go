package fs

import (
	"errors"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// fsyncDataOnly is the flag by which the kernel asks for fdatasync.
const fsyncDataOnly = 1

// Flush comes with every close, and its error is the one that close returns.
func (fs *filesystem) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	h := fs.files.get(in.Fh)
	h.setFlushed(true)
	return fs.status(h.node, "close", fs.flush(h))
}

func (h *handle) setFlushed(flushed bool) {
	switch {
	case h.flushed.Swap(flushed) == flushed:
	case flushed:
		h.inUse.Add(-1)
	default:
		h.inUse.Add(1)
	}
}

// releaseGrace is how long after a flush its release may still be on the way.
const releaseGrace = 250 * time.Millisecond

// awaitRelease lets go of a file that its users have closed, since close does not wait for that.
// Where a filesystem is not solid, an open file cannot be deleted or replaced, and one
// that is being written may lose its time. n may be nil.
func (fs *filesystem) awaitRelease(n *node, readersToo bool) {
	if n == nil || n.Solid {
		return
	}
	fs.rewrites.endIf(func(r *rewrite) bool { return r.node == n })
	n.mu.Lock()
	o := n.open
	closing := o != nil && o.inUse.Load() == 0 && (readersToo || o.writers > 0)
	n.mu.Unlock()
	if o != nil {
		fs.lingering.end(o)
	}
	for closing {
		select {
		case <-o.closed:
			return
		case <-time.After(releaseGrace):
			closing = o.releasing.Load() > 0
		}
	}
}

// awaitReleasesUnder is for a directory that is about to move: SMB refuses that, and rclone loses track of the file.
func (fs *filesystem) awaitReleasesUnder(dir *node) {
	if dir == nil || dir.Solid || dir.kind != unix.S_IFDIR {
		return
	}
	fs.lingering.endAll()
	fs.rewrites.endIf(func(r *rewrite) bool { return fs.nodes.isUnder(r.node, dir) })
	for _, h := range fs.files.snapshot() {
		if fs.nodes.isUnder(h.node, dir) {
			fs.awaitRelease(h.node, dir.MandatoryLocks)
		}
	}
	// Our own close takes a moment to reach a filesystem on FUSE, too.
	if dir.FUSE {
		time.Sleep(min(time.Until(time.Unix(0, fs.lastWriteEnd.Load()).Add(releaseGrace/10)), releaseGrace))
	}
}

func (fs *filesystem) flush(h *handle) error {
	if !h.writes {
		return nil
	}
	err := h.file.Flush()
	if err != nil {
		h.awaited.Store(true) // so that the rollback does not linger
	}
	return err
}

func (fs *filesystem) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	h := fs.files.get(in.Fh)
	if !fs.writable.Load() {
		return fuse.OK
	}
	return fs.status(h.node, "fsync", h.file.Sync(in.FsyncFlags&fsyncDataOnly == 0))
}

// Release comes after the last close or munmap has returned, so a failure can only be logged.
func (fs *filesystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	h := fs.files.get(in.Fh)
	if !fs.linger(h) {
		fs.releaseAndLog(h)
	}
	fs.files.remove(in.Fh)
}

func (fs *filesystem) releaseAndLog(h *handle) {
	if err := fs.release(h); err != nil {
		fs.logFailure(h.node, "final commit", err)
	}
}

func (fs *filesystem) release(h *handle) error {
	h.releasing.Add(1)
	defer h.releasing.Add(-1)
	n := h.node
	n.mu.Lock()
	lastWriter := h.writes && h.writers == 1
	n.mu.Unlock()
	if lastWriter {
		// Compaction can take a while, and here it holds up no one's open.
		// If the commit fails, detach tries again and reports it.
		_ = h.file.Tidy()
	}
	n.openMu.Lock()
	defer n.openMu.Unlock()
	return fs.detach(h)
}

// detach undoes attach. The caller holds the node's openMu.
func (fs *filesystem) detach(h *handle) (err error) {
	n := h.node
	lastWriter := h.writes && h.writers == 1
	written, _ := h.file.ModTime()
	if lastWriter {
		err = h.file.EndWrite()
		if n.hasLostName() {
			fs.syncNameless(h)
		}
		n.cached.EndWriting(h.file.Info(), err != nil)
		fs.syncLater(n)
		if !n.Solid {
			fs.writers.leave(n)
			n.unlockTwins()
			fs.lastWriteEnd.Store(time.Now().UnixNano())
		}
	}
	h.setFlushed(true)
	n.mu.Lock()
	defer n.mu.Unlock()
	if h.handles--; h.writes {
		h.writers--
	}
	// Another host may have changed the file since we last looked.
	remembers := h.handles == 0 && !fs.options.Shared
	var st unix.Stat_t
	seen := (lastWriter || remembers) && unix.Fstat(h.fd, &st) == nil
	if lastWriter && seen {
		n.cached.AfterOwnChanges(&st, written)
	}
	if h.handles > 0 {
		if lastWriter {
			_ = n.LockBlob(h.fd, true, 0) // else it goes with the descriptor
		}
		return err
	}
	if n.open, n.probed = nil, nil; remembers && seen && err == nil {
		n.probed = newProbed(&st, h.file.Info())
	}
	err = errors.Join(err, h.file.Close())
	closeFD(h.fd)
	close(h.closed)
	return err
}

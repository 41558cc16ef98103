package fs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// fsyncDataOnly is the flag by which the kernel asks for fdatasync.
const fsyncDataOnly = 1

// Flush comes with every close, and its error is the one that close returns.
func (fs *filesystem) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	h := fs.files.get(in.Fh)
	return fs.status(h.node, "close", fs.flush(h))
}

func (fs *filesystem) flush(h *handle) error {
	if !h.writes {
		return nil
	}
	return h.file.Flush()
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
	if err := fs.release(h); err != nil {
		fs.logFailure(h.node, "final commit", err)
	}
	fs.files.remove(in.Fh)
}

func (fs *filesystem) release(h *handle) error {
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
	if h.writes && h.writers == 1 {
		err = h.file.EndWrite()
		fs.wrote.Store(true)
		if err != nil {
			// The file fell back to its last commit. The kernel may need this
			// very request answered before it can drop its pages.
			go fs.server.InodeNotify(n.id, 0, 0)
		}
		if h.handles > 1 {
			store.Descriptor(h.fd).Unlock()
		}
	}
	n.mu.Lock()
	if h.handles--; h.writes {
		h.writers--
	}
	last := h.handles == 0
	if last {
		n.open = nil
	}
	// Another host may have changed the file since we last looked.
	if last && !fs.options.Shared {
		n.probed = nil
		if st := new(unix.Stat_t); err == nil && unix.Fstat(h.fd, st) == nil {
			n.probed = newProbed(st, h.file.Info())
			n.probed.pagesCached = true
		}
	}
	n.mu.Unlock()
	if last {
		err = errors.Join(err, h.file.Close())
		closeFD(h.fd)
	}
	return err
}

package fs

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// An unmount syncs all that has changed. One syncfs of the backing directory does that for most
// filesystems. It misses those that are mounted inside it, and does nothing on FUSE and SMB.

// parallelSyncs hides a share's round trips.
const parallelSyncs = 16

// syncLater follows each change to n.
func (fs *filesystem) syncLater(n *node) {
	fs.wrote.Store(true)
	if n.IgnoresSyncfs {
		if n.kind != unix.S_IFREG && n.kind != unix.S_IFDIR {
			n = fs.nodes.parentOf(n) // it cannot be opened
		}
		if n != nil {
			fs.unsynced.add(n)
		}
	} else if n.device != fs.device {
		if top := fs.nodes.topOf(n); top.kind == unix.S_IFDIR && top.device != fs.device {
			fs.unsynced.add(top)
		}
	}
}

// syncBeforeRemoval comes before n, which may be nil, loses a name. It may have another that we do not know.
func (fs *filesystem) syncBeforeRemoval(n *node) {
	if n != nil && n.kind == unix.S_IFREG && !n.isOnlyName() && fs.unsynced.has(n) {
		_ = fs.syncNode(n) // it keeps its failure for later
	}
}

// syncNode uses a descriptor of its own, so that a writer's own sync still hears of a failure.
func (fs *filesystem) syncNode(n *node) error {
	err := fs.with(n, func(pathFD int, st *unix.Stat_t) error {
		flags := unix.O_RDONLY
		if n.MandatoryLocks && n.kind == unix.S_IFREG {
			flags = unix.O_RDWR // SMB ignores a reader's fsync
		}
		fd, err := fs.reopen(n, pathFD, st, flags)
		if err != nil {
			return err
		}
		defer closeFD(fd)
		switch {
		case !n.IgnoresSyncfs:
			return syncFilesystem(fd)
		case n.kind == unix.S_IFDIR:
			return n.SyncDir(fd)
		}
		return store.Descriptor(fd).Sync(true)
	})
	fs.noteSyncFailure(n, err)
	return nil
}

func (fs *filesystem) noteSyncFailure(n *node, err error) {
	if err != nil && !isOneOf(err, unix.ESTALE, unix.ENOENT) { // what is gone needs nothing
		fs.logFailure(n, "sync", err)
		fs.syncFailure.CompareAndSwap(nil, new(fs.named(n, err)))
	}
}

// syncEach also reports the first failure among the syncs that no one has waited for.
func (fs *filesystem) syncEach() error {
	err := fs.unsynced.flush()
	if failure := fs.syncFailure.Swap(nil); failure != nil {
		return *failure
	}
	return err
}

func (fs *filesystem) syncBacking() error {
	// A second caller must not return while the first one's sync is still running.
	fs.syncing.Lock()
	defer fs.syncing.Unlock()
	err := fs.syncEach()
	if fs.wrote.Swap(false) {
		err = errors.Join(err, syncFilesystem(fs.root))
	}
	return err
}

func syncFilesystem(fd int) error {
	if err := unix.Syncfs(fd); err != nil {
		return fmt.Errorf("syncing the backing filesystem: %w", err)
	}
	return nil
}

// syncNameless is for the last writer of a file that no name that we know may lead to.
func (fs *filesystem) syncNameless(h *handle) {
	if n := h.node; n.IgnoresSyncfs && !n.isOnlyName() {
		fs.noteSyncFailure(n, store.Descriptor(h.fd).Sync(true))
	}
}

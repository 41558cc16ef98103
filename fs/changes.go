package fs

import (
	"errors"
	"fmt"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

var errStopping = fmt.Errorf("the mount is stopping: %w", unix.ENOTCONN)

// change runs a request that alters n or opens it for writing.
// The kernel's read-only flag is no guard, as root can clear it unseen.
func (fs *filesystem) change(n *node, apply func() error) error {
	fs.changing.RLock()
	defer fs.changing.RUnlock()
	switch {
	case fs.stopping.Load():
		return errStopping
	case !fs.writable.Load():
		return unix.EROFS
	}
	// Afterwards, so that a sync in the meantime does not count for it.
	defer fs.syncLater(n)
	return apply()
}

// changeAttributes is change for what a rewrite puts back after each write.
func (fs *filesystem) changeAttributes(n *node, apply func() error) error {
	n.adjusting.Add(1)
	defer n.adjusting.Add(-1)
	n.preempt()
	err := fs.change(n, apply)
	if err == nil {
		n.cached.ChangedByUser()
	}
	return err
}

// keepingJobsOut runs apply while no job in another process is between noting n's attributes and
// putting them back. A job holds the blob's lock for that; if a writer has it for long, no job can.
func (fs *filesystem) keepingJobsOut(n *node, apply func() error) error {
	if n.kind != unix.S_IFREG {
		return apply()
	}
	n.openMu.Lock()
	defer n.openMu.Unlock()
	if n.hasWriter() {
		return apply()
	}
	lock := noFD
	_ = fs.with(n, func(fd int, st *unix.Stat_t) (err error) {
		if st.Size > 0 {
			lock, err = openQuietly(unix.AT_FDCWD, procPath(fd), unix.O_RDONLY)
		}
		return err
	}) // what we cannot read, our jobs cannot
	if lock != noFD {
		defer closeFD(lock)
		if !n.Solid {
			fs.preemptTwins(n, lock)
		}
		// Under Shared, the holder may be another mount's writer, who can keep it for ever.
		if err := n.ShareBlob(lock, blobLockWait); errors.Is(err, store.ErrLocked) && !fs.options.Shared {
			return err
		}
		defer n.LockBlob(lock, true, 0) //nolint:errcheck // it also goes with the descriptor, on FUSE a little later
		if err := fs.lockTwins(n, lock); err != nil {
			return err
		}
		defer n.unlockTwins()
	}
	return apply()
}

// changeDir is change for the entries of the directory that a request names.
func (fs *filesystem) changeDir(id uint64, operation string, apply func(dir *node, fd int) error) fuse.Status {
	return fs.withDir(id, operation, func(dir *node, fd int) error {
		return fs.change(dir, func() error { return apply(dir, fd) })
	})
}

// entriesChanged honours dirsync, which the kernel leaves to the daemon.
func (fs *filesystem) entriesChanged(dir *node, pathFD int) error {
	if !fs.dirSync {
		return nil
	}
	fd, err := openQuietly(unix.AT_FDCWD, procPath(pathFD), unix.O_RDONLY|unix.O_DIRECTORY)
	if errors.Is(err, unix.EACCES) {
		return syncFilesystem(fs.root)
	} else if err != nil {
		return err
	}
	defer closeFD(fd)
	return dir.SyncDir(fd)
}

// claim lets a daemon that started read-only make changes, once it has a
// writer's lock. It keeps that lock for good, so a later remount cannot fail for it.
func (fs *filesystem) claim(caller fuse.Caller) error {
	if caller.Uid != 0 {
		return unix.EPERM
	}
	fs.changing.Lock()
	defer fs.changing.Unlock()
	if root := store.Descriptor(fs.root); !fs.writable.Load() && !fs.options.Shared {
		if err := root.LockIfAble(true, 0); err != nil {
			// A flock that fails to convert is lost.
			if lost := root.LockIfAble(false, backingLockWait); lost != nil {
				fs.logFailure(fs.nodes.get(fuse.FUSE_ROOT_ID), "keeping the backing directory's lock", lost)
			}
			return err
		}
	}
	fs.writable.Store(true)
	return nil
}

// commitAll makes every change so far durable. It also finishes the tidying of
// the files just closed, whose release the kernel does not wait for.
func (fs *filesystem) commitAll() error {
	fs.rewrites.endIf(anyRewrite)
	var failures []error
	for _, h := range fs.files.snapshot() {
		if h.writes {
			failures = append(failures, fs.named(h.node, h.file.Tidy()))
			fs.syncLater(h.node)
		}
	}
	// The first sync leaves little to those that settling takes, one for each file.
	return errors.Join(append(failures, fs.syncBacking(), fs.settleAll(), fs.syncBacking())...)
}

func (fs *filesystem) named(n *node, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", fs.nodes.describe(n), err)
}

// abandon commits the files that are still in use and refuses further changes,
// so that the process can exit under their users.
func (fs *filesystem) abandon() error {
	failures := []error{fs.settleAll()}
	fs.changing.Lock()
	fs.stopping.Store(true)
	fs.changing.Unlock()
	fs.rewrites.revokeIf(anyRewrite)
	fs.lingering.endAll()
	for _, h := range fs.files.snapshot() {
		if h.writes {
			// Dropping the kernel's pages makes it send those changed through a mapping.
			fs.server.InodeNotify(h.node.id, 0, 0)
			failures = append(failures, fs.named(h.node, errors.Join(fs.settleOpen(h.node), h.file.EndWrite())))
			fs.syncLater(h.node)
		}
	}
	return errors.Join(append(failures, fs.syncBacking())...)
}

// shutDown releases what the kernel did not, once it sends no more requests.
func (fs *filesystem) shutDown() error {
	fs.rewrites.endIf(anyRewrite)
	var failures []error
	for _, h := range fs.files.snapshot() {
		failures = append(failures, fs.named(h.node, fs.release(h)))
	}
	for _, h := range fs.dirs.snapshot() {
		closeFD(h.fd)
	}
	failures = append(failures, fs.settleAll(), fs.syncEach())
	fs.nodes.closePins()
	fs.store.Close()
	// Nothing changes from here on, and the next mount need not wait for a slow disk.
	store.Descriptor(fs.root).Unlock()
	return errors.Join(append(failures, fs.syncBacking())...)
}

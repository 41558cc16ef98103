package fs

import (
	"errors"
	"fmt"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

var errStopping = fmt.Errorf("the mount is stopping: %w", unix.ENOTCONN)

// change runs a request that alters the backing directory or opens a file for
// writing. The kernel's read-only flag is no guard, as root can clear it unseen.
func (fs *filesystem) change(apply func() error) error {
	fs.changing.RLock()
	defer fs.changing.RUnlock()
	switch {
	case fs.stopping.Load():
		return errStopping
	case !fs.writable.Load():
		return unix.EROFS
	}
	// Afterwards, so that a sync in the meantime does not count for it.
	defer fs.wrote.Store(true)
	return apply()
}

// changeAttributes is change for what a rewrite puts back after each write.
func (fs *filesystem) changeAttributes(n *node, apply func() error) error {
	n.adjusting.Add(1)
	defer n.adjusting.Add(-1)
	n.preempt()
	return fs.change(apply)
}

// changeDir is change for the entries of the directory that a request names.
func (fs *filesystem) changeDir(id uint64, operation string, apply func(dir *node, fd int) error) fuse.Status {
	return fs.withDir(id, operation, func(dir *node, fd int) error {
		return fs.change(func() error { return apply(dir, fd) })
	})
}

// entriesChanged honours dirsync, which the kernel leaves to the daemon.
func (fs *filesystem) entriesChanged(pathFD int) error {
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
	return store.Descriptor(fd).Sync(true)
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
			fs.wrote.Store(true)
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

func (fs *filesystem) syncBacking() error {
	// A second caller must not return while the first one's sync is still running.
	fs.syncing.Lock()
	defer fs.syncing.Unlock()
	if !fs.wrote.Swap(false) {
		return nil
	}
	return syncFilesystem(fs.root)
}

func syncFilesystem(fd int) error {
	if err := unix.Syncfs(fd); err != nil {
		return fmt.Errorf("syncing the backing filesystem: %w", err)
	}
	return nil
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
			fs.wrote.Store(true)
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
	failures = append(failures, fs.settleAll())
	fs.nodes.closePins()
	fs.store.Close()
	// Nothing changes from here on, and the next mount need not wait for a slow disk.
	store.Descriptor(fs.root).Unlock()
	return errors.Join(append(failures, fs.syncBacking())...)
}

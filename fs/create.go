package fs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// masked applies the caller's umask, unless the directory has a default ACL,
// which the backing filesystem then applies in its place.
func masked(dirFD int, mode, umask uint32) uint32 {
	if mode&umask == 0 {
		return mode
	}
	if length, err := unix.Getxattr(procPath(dirFD), defaultACL, nil); err == nil && length > 0 {
		return mode
	}
	return mode &^ umask
}

// makeEntry runs create in the request's directory, and reports the new entry.
func (fs *filesystem) makeEntry(in *fuse.InHeader, name, operation string, out *fuse.EntryOut, create func(dirFD int) error) fuse.Status {
	return fs.changeDir(in.NodeId, operation, func(dir *node, dirFD int) error {
		if err := fs.createAs(in.Caller, func() error { return create(dirFD) }); err != nil {
			return err
		}
		if err := fs.entriesChanged(dir, dirFD); err != nil {
			return err
		}
		return fs.lookUp(link{dir, name}, dirFD, func(l link, _ int, st *unix.Stat_t) *node {
			n := fs.nodes.create(l, st, dir.Traits)
			fs.syncLater(n)
			return n
		}, out)
	})
}

func (fs *filesystem) createAs(caller fuse.Caller, create func() error) error {
	err := fs.asCaller(caller, create)
	if isFull(err) && fs.nodes.awaitDeletions() {
		return fs.asCaller(caller, create)
	}
	return err
}

func (fs *filesystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.makeEntry(&in.InHeader, name, "mkdir", out, func(dirFD int) error {
		return unix.Mkdirat(dirFD, name, masked(dirFD, in.Mode, in.Umask))
	})
}

func (fs *filesystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.makeEntry(&in.InHeader, name, "mknod", out, func(dirFD int) error {
		return unix.Mknodat(dirFD, name, masked(dirFD, in.Mode, in.Umask), int(in.Rdev))
	})
}

func (fs *filesystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return fs.makeEntry(in, name, "symlink", out, func(dirFD int) error { return unix.Symlinkat(target, dirFD, name) })
}

func (fs *filesystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.changeDir(in.NodeId, "link", func(dir *node, dirFD int) error {
		old := fs.nodes.get(in.Oldnodeid)
		err := fs.with(old, func(fd int, _ *unix.Stat_t) error {
			return unix.Linkat(unix.AT_FDCWD, procPath(fd), dirFD, name, unix.AT_SYMLINK_FOLLOW)
		})
		if err == nil && !old.Solid {
			old.linksMade.Add(1)
		}
		if err == nil {
			old.cached.ChangedByUser()
			err = fs.entriesChanged(dir, dirFD)
		}
		if err != nil {
			return err
		}
		return fs.lookUp(link{dir, name}, dirFD, func(l link, _ int, st *unix.Stat_t) *node { return fs.nodes.remember(l, st, old.Traits, old) }, out)
	})
}

func (fs *filesystem) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	return fs.onTheWayToOpen(&in.InHeader, fs.changeDir(in.NodeId, "create", func(dir *node, dirFD int) error {
		err := fs.createFile(in, dir, link{dir, name}, dirFD, name, unix.O_CREAT|unix.O_EXCL, out)
		if errors.Is(err, unix.EEXIST) && in.Flags&unix.O_EXCL == 0 {
			// Someone else made it just now: have the kernel look again and check its mode.
			return unix.ESTALE
		}
		return err
	}))
}

func (fs *filesystem) Tmpfile(_ <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	return fs.changeDir(in.NodeId, "create", func(dir *node, dirFD int) error {
		return fs.createFile(in, dir, link{}, dirFD, ".", unix.O_TMPFILE, out)
	})
}

func (fs *filesystem) createFile(in *fuse.CreateIn, dir *node, l link, dirFD int, name string, flags int, out *fuse.CreateOut) error {
	fd, mode := noFD, masked(dirFD, in.Mode&^unix.S_IFMT, in.Umask)
	err := fs.createAs(in.Caller, func() (err error) {
		fd, err = uninterrupted(func() (int, error) {
			return unix.Openat(dirFD, name, flags|unix.O_RDWR|unix.O_CLOEXEC, mode)
		})
		return err
	})
	var st unix.Stat_t
	if err == nil {
		err = errors.Join(unix.Fstat(fd, &st), fs.lockBlob(dir.Traits, fd), fs.entriesChanged(dir, dirFD))
	}
	if err == nil && fs.options.Shared {
		err = unix.Fstat(fd, &st)
	}
	if err == nil && st.Size > 0 {
		err = unix.EEXIST // another host wrote to it before we had the lock
	}
	if err != nil {
		closeFD(fd)
		return err
	}
	if dir.FUSE {
		statAhead(dirFD)
	}
	n := fs.nodes.create(l, &st, dir.Traits)
	n.mu.Lock()
	fs.noteIfBare(n, fd)
	n.mu.Unlock()
	h := fs.adoptCreated(n, fd, in.Flags&unix.O_APPEND != 0)
	fs.fillAttr(n, &st, &out.Attr)
	fs.fillEntry(n, &out.EntryOut)
	fs.nodes.cache.NoteOpened(in.Pid)
	fs.publish(h, in.Flags, &out.OpenOut)
	return nil
}

// statAhead fetches the attributes of a directory that has just changed. The kernel will
// want them for the next name in it, and on a share that round trip can pass meanwhile.
func statAhead(dirFD int) {
	if fd, err := unix.FcntlInt(uintptr(dirFD), unix.F_DUPFD_CLOEXEC, 0); err == nil {
		go func() {
			_ = unix.Fstat(fd, new(unix.Stat_t)) // the request that needs them meets the same failure
			closeFD(fd)
		}()
	}
}

func (fs *filesystem) adoptCreated(n *node, fd int, appending bool) *handle {
	n.openMu.Lock()
	defer n.openMu.Unlock()
	options := fs.fileOptions(n)
	options.Appending = appending
	file := fs.store.Create(fs.newBlob(n, fd), options, fs.policyFor(n))
	if !n.Solid {
		w := &writer{node: n, ready: make(chan struct{}), file: file}
		close(w.ready)
		fs.writers.join(w)
		_ = fs.lockTwins(n, noFD) // it waits for nothing
	}
	return fs.attach(n, newOpenFile(fd, file), true)
}

func (fs *filesystem) policyFor(n *node) store.Policy {
	if len(fs.options.Rules) == 0 {
		return fs.options.Policy
	}
	return fs.options.policyFor(fs.nodes.describe(n))
}

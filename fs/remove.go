package fs

import (
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

func (fs *filesystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.changeDir(in.NodeId, "unlink", func(dir *node, fd int) error {
		if err := fs.remove(link{dir, name}, fd, 0); err != nil {
			return err
		}
		return fs.entriesChanged(dir, fd)
	})
}

func (fs *filesystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.changeDir(in.NodeId, "rmdir", func(dir *node, fd int) error {
		err := retryWhile(func() error { return fs.remove(link{dir, name}, fd, unix.AT_REMOVEDIR) }, func(err error) bool {
			return !dir.Solid && errors.Is(err, unix.ENOTEMPTY) && holdsOnlyDeleted(fd, name)
		})
		if err != nil {
			return err
		}
		return fs.entriesChanged(dir, fd)
	})
}

// retryWhile outwaits a close that is still on its way, to us or to the backing filesystem.
func retryWhile(try func() error, passing func(error) bool) error {
	for pause := time.Millisecond; ; pause *= 2 {
		if err := try(); pause > releaseGrace*2 || !passing(err) {
			return err
		}
		time.Sleep(pause)
	}
}

// holdsOnlyDeleted reports whether a directory's entries are all files that go at their last close.
func holdsOnlyDeleted(parent int, name string) bool {
	fd, err := openQuietly(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return false
	}
	dir := os.NewFile(uintptr(fd), name)
	defer func() { _ = dir.Close() }() // it was only read
	names, _ := dir.Readdirnames(64)
	return !slices.ContainsFunc(names, func(name string) bool {
		var st unix.Stat_t
		return !strings.HasPrefix(name, ".nfs") && !strings.HasPrefix(name, ".fuse_hidden") &&
			unix.Fstatat(fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) == nil && st.Nlink > 0
	})
}

func (fs *filesystem) remove(l link, dirFD, flags int) error {
	victim := fs.nodes.child(l)
	fs.awaitRelease(victim, true)
	fs.syncBeforeRemoval(victim)
	l.dir.entries.Lock()
	defer l.dir.entries.Unlock()
	defer victim.holdStill()()
	defer fs.nodes.beginMove(victim)()
	pin, last := pinEntry(victim, dirFD, l.name)
	if err := unix.Unlinkat(dirFD, l.name, flags); err != nil {
		closeFD(pin)
		return err
	}
	fs.unlinked(victim, l, last, pin)
	return nil
}

// unlinked records that n, which may be nil and is held still, has lost the name l.
func (fs *filesystem) unlinked(n *node, l link, last bool, pin int) {
	fs.nodes.unlink(l, last, pin)
	if n == nil {
		return
	}
	n.cached.ChangedByUser()
	if !n.Solid && n.kind == unix.S_IFREG && n.open != nil {
		n.open.lostName = true
	}
}

// holdStill keeps the daemon from opening a file that is losing its name. That
// would leave it behind under a hidden one, and on SMB fail a rename onto it.
func (n *node) holdStill() (release func()) {
	if n == nil || n.Solid || n.kind != unix.S_IFREG {
		return func() {}
	}
	n.mu.Lock()
	return n.mu.Unlock
}

// pinEntry holds on to an inode that is about to lose a name, for the programs
// that still use it, and says if it is the last. With no descriptor to spare it
// goes without: deleting must work. So it does where a held file cannot be deleted.
func pinEntry(n *node, dirFD int, name string) (pin int, last bool) {
	if n == nil || !n.Solid && n.kind != unix.S_IFDIR {
		return noFD, false
	}
	var st unix.Stat_t
	pin, err := openBeneath(dirFD, name, unix.O_PATH)
	return pin, err == nil && unix.Fstat(pin, &st) == nil && st.Nlink <= 1
}

func (fs *filesystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	return fs.changeDir(in.NodeId, "rename", func(oldDir *node, oldFD int) error {
		from, to := link{oldDir, oldName}, link{fs.nodes.get(in.Newdir), newName}
		rename := func(toFD int, _ *unix.Stat_t) error {
			// SMB does not move a directory while it is open, and nothing tells of a directory's close.
			err := retryWhile(func() error { return fs.rename(from, oldFD, to, toFD, uint(in.Flags)) }, func(err error) bool {
				moved := fs.nodes.child(from)
				return oldDir.MandatoryLocks && errors.Is(err, unix.EACCES) && moved != nil && moved.kind == unix.S_IFDIR
			})
			if err != nil {
				return err
			}
			return errors.Join(fs.entriesChanged(to.dir, toFD), fs.entriesChanged(oldDir, oldFD))
		}
		if to.dir == oldDir {
			return rename(oldFD, nil)
		}
		return fs.with(to.dir, rename)
	})
}

// rename needs no order among its locks, as the kernel holds both directories and both files.
func (fs *filesystem) rename(from link, fromFD int, to link, toFD int, flags uint) error {
	moved, replaced := fs.nodes.child(from), fs.nodes.child(to)
	fs.awaitReleasesUnder(moved)
	fs.awaitRelease(moved, false)
	fs.awaitRelease(replaced, true)
	fs.syncBeforeRemoval(replaced)
	from.dir.entries.Lock()
	defer from.dir.entries.Unlock()
	if to.dir != from.dir {
		to.dir.entries.Lock()
		defer to.dir.entries.Unlock()
	}
	defer replaced.holdStill()()
	defer fs.nodes.beginMove(moved, replaced)()
	exchange := flags&unix.RENAME_EXCHANGE != 0
	pin, last := pinEntry(replaced, toFD, to.name)
	err := unix.Renameat2(fromFD, from.name, toFD, to.name, flags)
	if err != nil || exchange || moved == replaced {
		closeFD(pin)
	} else {
		fs.unlinked(replaced, to, last, pin)
	}
	// Renaming one link of a file onto another does nothing.
	if err != nil || moved == replaced {
		return err
	}
	fs.nodes.rename(from, to, exchange)
	fs.syncLater(to.dir)
	if moved != nil {
		moved.cached.ChangedByUser()
	}
	if to.dir.FUSE {
		_ = unix.Statx(toFD, to.name, unix.AT_SYMLINK_NOFOLLOW|unix.AT_STATX_FORCE_SYNC, unix.STATX_INO, new(unix.Statx_t)) // the kernel has the old number
	}
	if st := new(unix.Stat_t); !to.dir.Solid && unix.Fstatat(toFD, to.name, st, unix.AT_SYMLINK_NOFOLLOW) == nil {
		fs.nodes.renumber(to, st)
	}
	return nil
}

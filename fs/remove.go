package fs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

func (fs *filesystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.changeDir(in.NodeId, "unlink", func(dir *node, fd int) error {
		if err := fs.remove(link{dir, name}, fd, 0); err != nil {
			return err
		}
		return fs.entriesChanged(fd)
	})
}

func (fs *filesystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.changeDir(in.NodeId, "rmdir", func(dir *node, fd int) error {
		err := fs.remove(link{dir, name}, fd, unix.AT_REMOVEDIR)
		// NFS keeps a deleted file under a hidden name while we hold it.
		if errors.Is(err, unix.ENOTEMPTY) && fs.nodes.awaitDeletions() {
			err = fs.remove(link{dir, name}, fd, unix.AT_REMOVEDIR)
		}
		if err != nil {
			return err
		}
		return fs.entriesChanged(fd)
	})
}

func (fs *filesystem) remove(l link, dirFD, flags int) error {
	fs.names.Lock()
	defer fs.names.Unlock()
	var st unix.Stat_t
	pin, err := pinEntry(dirFD, l.name, &st)
	if err != nil {
		return err
	}
	if err := unix.Unlinkat(dirFD, l.name, flags); err != nil {
		closeFD(pin)
		return err
	}
	fs.nodes.move(&st, l, link{}, pin)
	return nil
}

// pinEntry holds on to an inode that is about to lose a name, for the programs
// that still use it. With no descriptor to spare it goes without: deleting must work.
func pinEntry(dirFD int, name string, st *unix.Stat_t) (int, error) {
	if err := unix.Fstatat(dirFD, name, st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return noFD, err
	}
	pin, _ := openBeneath(dirFD, name)
	return pin, nil
}

func (fs *filesystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	return fs.changeDir(in.NodeId, "rename", func(oldDir *node, oldFD int) error {
		newDir := fs.nodes.get(in.Newdir)
		return fs.with(newDir, func(newFD int, _ *unix.Stat_t) error {
			if err := fs.rename(link{oldDir, oldName}, oldFD, link{newDir, newName}, newFD, uint(in.Flags)); err != nil {
				return err
			}
			return errors.Join(fs.entriesChanged(newFD), fs.entriesChanged(oldFD))
		})
	})
}

func (fs *filesystem) rename(from link, fromFD int, to link, toFD int, flags uint) error {
	fs.names.Lock()
	defer fs.names.Unlock()
	var moved, replaced unix.Stat_t
	if err := unix.Fstatat(fromFD, from.name, &moved, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return err
	}
	pin, targetErr := pinEntry(toFD, to.name, &replaced)
	err := unix.Renameat2(fromFD, from.name, toFD, to.name, flags)
	// Renaming one link of a file onto another does nothing.
	if err != nil || targetErr == nil && fileIDOf(&moved) == fileIDOf(&replaced) {
		closeFD(pin)
		return err
	}
	if flags&unix.RENAME_EXCHANGE != 0 {
		closeFD(pin)
		fs.nodes.move(&replaced, to, from, noFD)
	} else if targetErr == nil {
		fs.nodes.move(&replaced, to, link{}, pin)
	}
	fs.nodes.move(&moved, from, to, noFD)
	return nil
}

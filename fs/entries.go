package fs

import (
	"cmp"
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
	"lz78fs/internal/backing"
)

// changeDir runs a request that alters the entries of the directory that it names.
func (fs *filesystem) changeDir(in *fuse.InHeader, operation string, apply func(files.Dir) error) fuse.Status {
	parent := fs.files.Get(in.NodeId)
	return fs.pathStatus(in, parent, operation, fs.files.Alter(func() error {
		return parent.WithDir(func(dir files.Dir) error { return dir.Change(func() error { return apply(dir) }) })
	}))
}

// masked applies the caller's umask, unless the directory has a default ACL,
// which the backing filesystem then applies in its place.
func masked(dir backing.File, mode, umask uint32) uint32 {
	if mode&umask == 0 {
		return mode
	}
	if length, _ := dir.GetXattr(backing.DefaultACL, nil); length > 0 {
		return mode
	}
	return mode &^ umask
}

// makeEntry runs create in the request's directory, and reports the new entry.
func (fs *filesystem) makeEntry(in *fuse.InHeader, name, operation string, out *fuse.EntryOut, create func(dir backing.File) error) fuse.Status {
	return fs.changeDir(in, operation, func(dir files.Dir) error {
		return fs.fillEntry(out, func(st *unix.Stat_t) (*files.File, error) {
			return dir.Make(name, st, func() error { return fs.asCaller(in.Caller, func() error { return create(dir.Backing) }) })
		})
	})
}

func (fs *filesystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.makeEntry(&in.InHeader, name, "mkdir", out, func(dir backing.File) error { return dir.Mkdir(name, masked(dir, in.Mode, in.Umask)) })
}

func (fs *filesystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.makeEntry(&in.InHeader, name, "mknod", out, func(dir backing.File) error {
		return dir.Mknod(name, masked(dir, in.Mode, in.Umask), int(in.Rdev))
	})
}

func (fs *filesystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return fs.makeEntry(in, name, "symlink", out, func(dir backing.File) error { return dir.Symlink(target, name) })
}

func (fs *filesystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.changeDir(&in.InHeader, "link", func(dir files.Dir) error {
		return fs.fillEntry(out, func(st *unix.Stat_t) (*files.File, error) { return dir.Link(fs.files.Get(in.Oldnodeid), name, st) })
	})
}

func (fs *filesystem) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	return fs.changeDir(&in.InHeader, "create", func(dir files.Dir) error {
		err := fs.createFile(in, dir, name, unix.O_CREAT|unix.O_EXCL, out)
		if errors.Is(err, unix.EEXIST) && in.Flags&unix.O_EXCL == 0 {
			// Someone else made it just now: have the kernel look again and check its mode.
			return unix.ESTALE
		}
		return err
	})
}

func (fs *filesystem) Tmpfile(_ <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	return fs.changeDir(&in.InHeader, "create", func(dir files.Dir) error { return fs.createFile(in, dir, "", unix.O_TMPFILE, out) })
}

func (fs *filesystem) createFile(in *fuse.CreateIn, dir files.Dir, name string, flags int, out *fuse.CreateOut) error {
	fs.files.Kernel.BeginOpen(in.Pid)
	create := func() (file backing.File, err error) {
		mode := masked(dir.Backing, in.Mode&^unix.S_IFMT, in.Umask)
		err = fs.asCaller(in.Caller, func() (err error) {
			file, err = dir.Backing.Create(cmp.Or(name, "."), flags|unix.O_RDWR, mode)
			return err
		})
		return file, err
	}
	return fs.fillEntry(&out.EntryOut, func(st *unix.Stat_t) (*files.File, error) {
		h, err := dir.Create(name, in.Flags&unix.O_APPEND != 0, st, create)
		if err != nil {
			return nil, err
		}
		fs.publish(h.AsStream(), in.Flags, &out.OpenOut)
		return h.File, nil
	})
}

func (fs *filesystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.changeDir(in, "unlink", func(dir files.Dir) error { return dir.Remove(name, false) })
}

func (fs *filesystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.changeDir(in, "rmdir", func(dir files.Dir) error { return dir.Remove(name, true) })
}

func (fs *filesystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	return fs.changeDir(&in.InHeader, "rename", func(from files.Dir) error {
		rename := func(to files.Dir) error { return from.Rename(oldName, to, newName, uint(in.Flags)) }
		if in.Newdir == in.NodeId {
			return rename(from)
		}
		return fs.files.Get(in.Newdir).WithDir(rename)
	})
}

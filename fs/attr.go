package fs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

func (fs *filesystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	parent := fs.files.Get(in.NodeId)
	return fs.pathStatus(in, parent, "lookup", fs.files.Look(func() error {
		return parent.WithDir(func(dir files.Dir) error {
			return fs.fillEntry(out, func(st *unix.Stat_t) (*files.File, error) { return dir.LookUp(name, st) })
		})
	}))
}

// fillEntry tells the kernel of the file that find returns, with its attributes.
func (fs *filesystem) fillEntry(out *fuse.EntryOut, find func(*unix.Stat_t) (*files.File, error)) error {
	var st unix.Stat_t
	f, err := find(&st)
	if err != nil {
		return err
	}
	name, attributes := f.Lifetimes(&st)
	out.NodeId, out.Generation, out.Attr = f.ID, uint64(fs.generation), attrOf(&st)
	out.SetEntryTimeout(name)
	out.SetAttrTimeout(attributes)
	return nil
}

func (fs *filesystem) Forget(id, lookups uint64) {
	if f := fs.files.Get(id); f != nil {
		fs.files.Names.Forget(f.Node, lookups)
	}
}

func (fs *filesystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	f := fs.files.Get(in.NodeId)
	return fs.pathStatus(&in.InHeader, f, "stat", fs.files.Look(func() error { return fillAttr(f, out) }))
}

func fillAttr(f *files.File, out *fuse.AttrOut) error {
	var st unix.Stat_t
	err := f.Stat(&st)
	_, lifetime := f.Lifetimes(&st)
	out.Attr = attrOf(&st)
	out.SetTimeout(lifetime)
	return err
}

func attrOf(st *unix.Stat_t) fuse.Attr {
	// Programs size their buffers by st_blksize. A large one suits a copy into an empty
	// file, but would make each buffered random read of any other decode several chunks.
	blockSize := uint32(store.DefaultChunkSize)
	if st.Mode&unix.S_IFMT == unix.S_IFREG && st.Size == 0 {
		blockSize = fuse.MAX_KERNEL_WRITE
	}
	return fuse.Attr{
		Ino: st.Ino, Size: uint64(st.Size), Blocks: uint64(st.Blocks),
		Atime: uint64(st.Atim.Sec), Atimensec: uint32(st.Atim.Nsec),
		Mtime: uint64(st.Mtim.Sec), Mtimensec: uint32(st.Mtim.Nsec),
		Ctime: uint64(st.Ctim.Sec), Ctimensec: uint32(st.Ctim.Nsec),
		Mode: st.Mode, Nlink: uint32(st.Nlink), Owner: fuse.Owner{Uid: st.Uid, Gid: st.Gid},
		Rdev: uint32(st.Rdev), Blksize: blockSize,
	}
}

func (fs *filesystem) StatFs(_ <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	var st unix.Statfs_t
	err := fs.root.Statfs(&st)
	*out = fuse.StatfsOut{
		Blocks: st.Blocks, Bfree: st.Bfree, Bavail: st.Bavail, Files: st.Files, Ffree: st.Ffree,
		Bsize: uint32(st.Bsize), NameLen: uint32(st.Namelen), Frsize: uint32(st.Frsize),
	}
	return fs.status(fs.files.Get(in.NodeId), "statfs", err)
}

func (fs *filesystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) (target []byte, _ fuse.Status) {
	f := fs.files.Get(in.NodeId)
	err := fs.files.Look(func() error {
		if n, isArchived := f.Archived(); isArchived {
			target = []byte(n.Target)
			return nil
		}
		return f.With(func(link backing.File, _ *unix.Stat_t) (err error) {
			target, err = link.Readlink()
			return err
		})
	})
	return target, fs.pathStatus(in, f, "readlink", err)
}

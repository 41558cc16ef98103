package fs

import (
	"errors"
	"math/bits"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// preferredIOSize is the st_blksize that programs size their buffers by. A large
// one suits a copy into an empty file, but would make each buffered random read
// of any other decode several chunks.
func preferredIOSize(mode uint32, size int64) uint32 {
	if mode&unix.S_IFMT == unix.S_IFREG && size == 0 {
		return fuse.MAX_KERNEL_WRITE
	}
	return store.DefaultChunkSize
}

// stamp tells whether a backing file has changed.
type stamp struct{ length, mtime, ctime int64 }

func stampOf(st *unix.Stat_t) stamp { return stamp{st.Size, st.Mtim.Nano(), st.Ctim.Nano()} }

// probed is what a closed file's header said while the file had this stamp.
type probed struct {
	stamp stamp
	size  int64
	// info is kept where it took a scan of a classic file or a log.
	info *store.Info
	// atRest is set if the header was sound, and no change awaits its mark.
	atRest bool
}

func newProbed(st *unix.Stat_t, info store.Info) *probed {
	p := &probed{stamp: stampOf(st), size: info.Size(), atRest: info.Settled()}
	if info.IsClassic() || !info.Settled() {
		p.info = new(info)
	}
	return p
}

// current returns what is known of the file st, or nil. The caller holds n.mu.
func (n *node) current(st *unix.Stat_t) *probed {
	if n.probed == nil || n.probed.stamp != stampOf(st) {
		return nil
	}
	return n.probed
}

func (fs *filesystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	return fs.onTheWayToOpen(in, fs.withDir(in.NodeId, "lookup", func(dir *node, fd int) error {
		return fs.lookUp(link{dir, name}, fd, fs.identify, out)
	}))
}

func (fs *filesystem) Forget(id, lookups uint64) { fs.nodes.forget(id, lookups) }

// lookUp tells the kernel of the entry l, whose directory is open as dirFD. identify finds its node.
func (fs *filesystem) lookUp(l link, dirFD int, identify func(link, int, *unix.Stat_t) *node, out *fuse.EntryOut) error {
	if l.name == "." || l.name == ".." {
		return unix.EINVAL
	}
	var st unix.Stat_t
	var n *node
	l.dir.entries.RLock()
	err := unix.Fstatat(dirFD, l.name, &st, unix.AT_SYMLINK_NOFOLLOW)
	if err == nil {
		n = identify(l, dirFD, &st)
	}
	l.dir.entries.RUnlock()
	if err != nil {
		return err
	}
	if n.kind != unix.S_IFREG {
		fs.fillAttr(n, &st, &out.Attr)
	} else if !fs.firstAttr(n, dirFD, l.name, &st, &out.Attr) {
		if err := fs.attr(n, &out.Attr); err != nil {
			fs.nodes.forget(n.id, 1)
			return err
		}
	}
	fs.fillEntry(n, out)
	return nil
}

// firstAttr is the short way to the attributes of a file that nothing has
// touched yet, so that st is still true. Listing a directory takes it.
func (fs *filesystem) firstAttr(n *node, dirFD int, name string, st *unix.Stat_t, out *fuse.Attr) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.open == nil && n.probed == nil && fs.closedFileAttr(n, st, out, func() (int, error) {
		fd, err := openQuietly(dirFD, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY)
		if err != nil {
			return noFD, err
		}
		var opened unix.Stat_t
		if fd, err = withAttributes(fd, &opened); err == nil && (numberOf(&opened) != numberOf(st) || opened.Mode != st.Mode) {
			closeFD(fd)
			return noFD, unix.ESTALE
		}
		return fd, err
	}) == nil
}

func (fs *filesystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	n := fs.nodes.get(in.NodeId)
	return fs.onTheWayToOpen(&in.InHeader, fs.status(n, "stat", fs.attrOut(n, out)))
}

func (fs *filesystem) attr(n *node, out *fuse.Attr) error {
	if n.kind == unix.S_IFREG && !fs.isOursAlone(n) {
		fs.catchUp(n)
	}
	return fs.with(n, func(fd int, st *unix.Stat_t) error {
		switch {
		case n.kind != unix.S_IFREG:
			fs.fillAttr(n, st, out)
		case n.open != nil:
			fs.openFileAttr(n, st, out)
		default:
			err := fs.closedFileAttr(n, st, out, func() (int, error) { return fs.reopenCurrent(n, fd, st, unix.O_RDONLY) })
			if !errors.Is(err, unix.EACCES) {
				return err
			}
			// The daemon may not read it, so no one can through the mount.
			fs.fillClosedAttr(n, st, st.Size, out)
		}
		return nil
	})
}

// catchUp lets an open file see the commits of another host, or of its twin. A failure is left for a read to meet.
func (fs *filesystem) catchUp(n *node) {
	if !n.openMu.TryLock() {
		return
	}
	defer n.openMu.Unlock()
	// Under Shared, the kernel drops its pages by itself.
	if n.open != nil && !n.hasWriter() && n.open.file.Refresh() == nil && !fs.options.Shared {
		n.cached.Show(n.open.file.Info())
	}
}

// closedFileAttr reads the plain size from the header, unless it is known. A file that is no
// blob, or lies on a bad sector, shows its stored size: it must still be listed and deleted.
func (fs *filesystem) closedFileAttr(n *node, st *unix.Stat_t, out *fuse.Attr, open func() (int, error)) error {
	known := n.current(st)
	// Another host's commit can leave the stamp as it was.
	if st.Size > 0 && (known == nil || fs.options.Shared && (known.info == nil || !known.info.IsClassic())) {
		fd, err := open()
		if err != nil {
			return err
		}
		info, err := store.Probe(store.Descriptor(fd))
		fs.noteIfBare(n, fd)
		closeFD(fd)
		errno, failed := errors.AsType[unix.Errno](err)
		if failed && !isUnreadable(errno) {
			return err
		}
		if known = newProbed(st, info); err != nil {
			known.size, known.atRest = st.Size, false
		}
		if !info.Settled() && !fs.options.Shared && fs.writable.Load() {
			fs.settleLater(n) // a crash left it so
		}
		// A failing disk may answer next time.
		if !failed {
			n.probed = known
		}
	}
	if known == nil {
		known = new(probed)
	}
	fs.fillClosedAttr(n, st, known.size, out)
	return nil
}

// isUnreadable reports the errors of a bad sector or a bad checksum, which asking again does not cure.
func isUnreadable(errno unix.Errno) bool {
	return errno == unix.EIO || errno == unix.EBADMSG || errno == unix.EUCLEAN || errno == unix.ENODATA
}

func (fs *filesystem) fillClosedAttr(n *node, st *unix.Stat_t, size int64, out *fuse.Attr) {
	fs.fillAttr(n, st, out)
	setPlainSize(out, size)
	n.cached.ReportSize(size)
	setChangeTime(out, n.cached.ChangeTime(st, false, time.Time{}))
}

func (fs *filesystem) openFileAttr(n *node, st *unix.Stat_t, out *fuse.Attr) {
	fs.fillAttr(n, st, out)
	file := n.open.file
	out.Blocks += uint64(file.Unstored()) / 512
	if setPlainSize(out, file.Size()); !n.hasWriter() {
		n.cached.ReportSize(int64(out.Size))
	}
	// A commit leaves a time that is close enough, and what has been shown must last.
	if stored := time.Unix(st.Mtim.Unix()); !n.Solid && !n.timeWasSet.Load() && file.Unstored() == 0 {
		file.RoundModTime(stored, closeEnough)
	}
	written, ok := file.ModTime()
	if ok {
		out.Mtime, out.Mtimensec = uint64(written.Unix()), uint32(written.Nanosecond())
	}
	setChangeTime(out, n.cached.ChangeTime(st, n.hasWriter(), written))
}

func setChangeTime(out *fuse.Attr, t time.Time) {
	out.Ctime, out.Ctimensec = uint64(t.Unix()), uint32(t.Nanosecond())
}

// setPlainSize keeps one block for a file with content, or tar --sparse would skip it.
func setPlainSize(out *fuse.Attr, size int64) {
	out.Size, out.Blksize = uint64(size), preferredIOSize(out.Mode, size)
	if size > 0 {
		out.Blocks = max(out.Blocks, 1)
	}
}

func (fs *filesystem) fillAttr(n *node, st *unix.Stat_t, out *fuse.Attr) {
	n.setID.Store(st.Mode&setIDBits != 0)
	n.atime.Store(st.Atim.Nano())
	*out = fuse.Attr{
		Ino: fs.inodeNumber(n.device, n.inode.Load()), Size: uint64(st.Size), Blocks: uint64(st.Blocks),
		Atime: uint64(st.Atim.Sec), Atimensec: uint32(st.Atim.Nsec),
		Mtime: uint64(st.Mtim.Sec), Mtimensec: uint32(st.Mtim.Nsec),
		Ctime: uint64(st.Ctim.Sec), Ctimensec: uint32(st.Ctim.Nsec),
		Mode: st.Mode, Nlink: uint32(st.Nlink), Owner: fuse.Owner{Uid: st.Uid, Gid: st.Gid},
		Rdev: uint32(st.Rdev), Blksize: preferredIOSize(st.Mode, st.Size),
	}
	if made := n.linksMade.Load(); made > 0 && !fs.options.Shared {
		out.Nlink = max(out.Nlink, uint32(made)+1)
	}
	if r := n.rewrite.Load(); r != nil && r.size.Load() != unknownSize {
		out.Mtime, out.Mtimensec = uint64(r.modTime.Unix()), uint32(r.modTime.Nanosecond())
	}
}

// inodeNumber is the backing one, so it lasts across mounts. A filesystem
// mounted inside the backing directory gets its own range.
func (fs *filesystem) inodeNumber(device, inode uint64) uint64 {
	return inode ^ bits.Reverse64(device^fs.device)
}

func (fs *filesystem) StatFs(_ <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	var st syscall.Statfs_t
	err := syscall.Fstatfs(fs.root, &st)
	out.FromStatfsT(&st)
	return fs.status(fs.nodes.get(in.NodeId), "statfs", err)
}

func (fs *filesystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	n, target := fs.nodes.get(in.NodeId), make([]byte, unix.PathMax)
	err := fs.with(n, func(fd int, _ *unix.Stat_t) error {
		length, err := unix.Readlinkat(fd, "", target)
		target = target[:max(length, 0)]
		return err
	})
	return target, fs.status(n, "readlink", err)
}

package fs

import (
	"errors"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// openFile is a regular file's state while any handle has it open. It belongs
// to the node, so hard links, renames and deletion do not disturb it.
type openFile struct {
	fd   int // keeps its number when it is reopened
	file *store.File
	// The counts change under both of the node's locks.
	handles, writers int
	// lostName is set, under the node's mu, if the name that fd was opened by may be gone. On FUSE
	// and SMB, calls other than reads and writes go by that name.
	lostName bool
	// inUse counts the handles that have not been flushed since they were opened or written
	// to, and releasing those that the kernel has let go. closed is closed after the last.
	inUse, releasing atomic.Int32
	closed           chan struct{}
	awaited          atomic.Bool // someone waits for that, or a commit has failed
}

func newOpenFile(fd int, file *store.File) *openFile {
	return &openFile{fd: fd, file: file, closed: make(chan struct{})}
}

// handle is one open of a regular file.
type handle struct {
	*openFile
	node   *node
	reader *store.Reader
	writes bool
	// direct is set if its reads and writes bypass the kernel's cache.
	direct  bool
	flushed atomic.Bool
}

func (fs *filesystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	n := fs.nodes.get(in.NodeId)
	write := in.Flags&unix.O_ACCMODE != unix.O_RDONLY
	open := func() error {
		if err := fs.mayAccess(n, [...]uint32{unix.R_OK, unix.W_OK, unix.R_OK | unix.W_OK, unix.R_OK | unix.W_OK}[in.Flags&unix.O_ACCMODE]); err != nil {
			return err
		}
		h, pagesCached, err := fs.openDespiteTwins(n, write, in.Pid)
		if err != nil {
			return err
		}
		if !n.cached.AdmitOpen(in.Pid) {
			fs.releaseAndLog(h)
			return errSizeOutdated
		}
		if !pagesCached && !write && !fs.preload(h, in.Flags) {
			h.reader.Start()
		}
		fs.publish(h, in.Flags, out)
		return nil
	}
	var err error
	if write {
		err = fs.change(n, open)
	} else {
		err = open()
	}
	if errors.Is(err, errSizeOutdated) {
		return fuse.Status(unix.ESTALE)
	}
	return fs.onTheWayToOpen(&in.InHeader, fs.status(n, "open", err))
}

var errSizeOutdated = errors.New("the kernel must look up the size again")

// onTheWayToOpen passes on the answer to a request that an open may have caused. After ESTALE, that open has no try to spare.
func (fs *filesystem) onTheWayToOpen(in *fuse.InHeader, status fuse.Status) fuse.Status {
	if status == fuse.Status(unix.ESTALE) {
		fs.nodes.cache.NoteStale(in.Pid)
	}
	return status
}

func (fs *filesystem) publish(h *handle, flags uint32, out *fuse.OpenOut) {
	// Without this flag the kernel drops the file's pages some time after the answer, perhaps under a write.
	out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	if !h.writes && h.node.Solid {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
	// Under Shared it drops them whenever it sees a new time, so they are best not used at all.
	appends := h.writes && flags&unix.O_APPEND != 0
	if h.direct = fs.options.Shared && (fs.mapsDirect || appends) || appends && h.node.cached.SizeInDoubt(); h.direct {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	out.Fh = fs.files.add(h)
}

// open also reports whether the kernel may have the file's pages.
func (fs *filesystem) open(n *node, write bool) (h *handle, pagesCached bool, err error) {
	n.openMu.Lock()
	defer n.openMu.Unlock()
	if fs.stopping.Load() {
		return nil, false, errStopping
	}
	if write {
		n.preempt()
	}
	// A new descriptor is what makes a filesystem show the writes of another host, or of a twin.
	if o := n.open; o != nil && (o.writers > 0 || !write && fs.isOursAlone(n)) {
		pagesCached = o.writers > 0 || n.cached.Show(o.file.Info())
		return fs.attach(n, o, write), pagesCached, nil
	}
	var w *writer
	if write && !n.Solid {
		w = &writer{node: n, ready: make(chan struct{})}
		defer func() {
			if err == nil {
				w.file = h.file
			} else {
				fs.writers.leave(n)
				n.unlockTwins()
			}
			close(w.ready)
		}()
	}
	fd, known, err := fs.openBlob(n, write, w)
	if err != nil {
		return nil, false, err
	}
	o, err := fs.useDescriptor(n, fd, known)
	if err != nil {
		return nil, false, err
	}
	if write {
		err = o.file.BeginWrite(fs.policyFor(n))
	} else if n.open != nil {
		err = o.file.Refresh()
	}
	pagesCached = n.cached.Show(o.file.Info())
	h = fs.attach(n, o, write)
	if err != nil {
		return nil, false, errors.Join(err, fs.detach(h))
	}
	return h, pagesCached, nil
}

// openBlob returns a descriptor, locked if it is for writing. w, if not nil, joins the writers.
func (fs *filesystem) openBlob(n *node, write bool, w *writer) (fd int, known probed, err error) {
	flags, linked := unix.O_RDONLY, false
	if write {
		flags = unix.O_RDWR
	} else if fd, known, ok := fs.openClosed(n); ok {
		return fd, known, nil
	}
	var writers []writerCommit
	if w != nil {
		writers = commitsOf(fs.writers.join(w))
	}
	err = fs.with(n, func(pathFD int, st *unix.Stat_t) (err error) {
		if p := n.current(st); p != nil {
			known = *p
		}
		linked = !n.Solid && st.Nlink > 1
		n.cached.BeforeOwnChanges(st)
		if fd, err = fs.reopenCurrent(n, pathFD, st, flags); !write && n.isOpenAs(pathFD) && errors.Is(err, unix.ESTALE) {
			fd, err = unix.FcntlInt(uintptr(pathFD), unix.F_DUPFD_CLOEXEC, 0) // it has been deleted
		}
		return err
	})
	if err != nil {
		return noFD, known, err
	}
	// NFS checks its cache only at an open by name, and ours is through /proc.
	if fs.options.Shared && !n.Solid && !n.FUSE {
		n.DropCache(fd)
	}
	if w != nil {
		err = fs.yieldToTwin(n, fd, writers)
	} else if linked {
		// If the writer cannot commit, a reader has all that there is.
		if err = fs.yieldToTwin(n, fd, commitsOf(fs.writers.join(nil))); !errors.Is(err, unix.ESTALE) {
			err = nil
		}
	}
	if w != nil {
		fs.preemptTwins(n, fd)
	}
	if err == nil && write {
		err = fs.lockBlob(n.Traits, fd)
	}
	if err == nil && write {
		err = fs.lockTwins(n, fd)
	}
	if err != nil {
		closeFD(fd)
	}
	return fd, known, err
}

// openClosed is openBlob for the first reader of a file, if nothing is in the way.
func (fs *filesystem) openClosed(n *node) (fd int, known probed, ok bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.open != nil {
		return noFD, known, false
	}
	var st unix.Stat_t
	if fd, ok = fs.openToRead(n, &st); ok && n.current(&st) != nil {
		known = *n.probed
	}
	return fd, known, ok
}

// useDescriptor takes over fd, for a new openFile or in place of the open one's.
func (fs *filesystem) useDescriptor(n *node, fd int, known probed) (*openFile, error) {
	if n.open != nil {
		defer closeFD(fd)
		return n.open, unix.Dup3(fd, n.open.fd, unix.O_CLOEXEC)
	}
	options := fs.fileOptions(n)
	if known.info != nil {
		options.Known = *known.info
	}
	file, err := fs.store.Open(fs.newBlob(n, fd), options)
	if err != nil {
		closeFD(fd)
		return nil, err
	}
	return newOpenFile(fd, file), nil
}

// attach counts a new handle. The caller holds n.openMu.
func (fs *filesystem) attach(n *node, o *openFile, write bool) *handle {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.open = o
	o.handles++
	o.inUse.Add(1)
	if write {
		o.writers++
	}
	return &handle{openFile: o, node: n, reader: o.file.NewReader(), writes: write}
}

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
	// inUse counts the handles that have not been flushed since they were opened or written
	// to, and releasing those that the kernel has let go. closed is closed after the last.
	inUse, releasing atomic.Int32
	closed           chan struct{}
	awaited          atomic.Bool // someone waits for that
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
	// appends is set where another host may have moved the end past the kernel's offset.
	appends bool
	flushed atomic.Bool
}

func (fs *filesystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	n := fs.nodes.get(in.NodeId)
	write := in.Flags&unix.O_ACCMODE != unix.O_RDONLY
	open := func() error {
		if err := fs.mayAccess(n, [...]uint32{unix.R_OK, unix.W_OK, unix.R_OK | unix.W_OK, unix.R_OK | unix.W_OK}[in.Flags&unix.O_ACCMODE]); err != nil {
			return err
		}
		h, pagesCached, err := fs.open(n, write)
		if err != nil {
			return err
		}
		if fs.kernelHasWrongSize(h) {
			return errors.Join(unix.ESTALE, fs.release(h))
		}
		if !pagesCached && !write {
			if pagesCached = fs.preload(h, in.Flags); !pagesCached {
				h.reader.Start()
			}
		}
		fs.publish(h, in.Flags, pagesCached, out)
		return nil
	}
	if write {
		return fs.status(n, "open", fs.change(open))
	}
	return fs.status(n, "open", open())
}

// kernelHasWrongSize catches a size that was guessed while the header could not be read, or
// that a twin has outdated. Reads would stop at it, and appends land at it. ESTALE makes the kernel ask again.
func (fs *filesystem) kernelHasWrongSize(h *handle) bool {
	n := h.node
	n.mu.Lock()
	noOtherWriter := h.writers == 0 || h.writers == 1 && h.writes
	wrong := !fs.options.Shared && noOtherWriter && n.toldSize != unknownSize && n.toldSize != h.file.Size()
	n.toldSize = h.file.Size()
	if n.mu.Unlock(); wrong {
		fs.server.InodeNotify(n.id, 0, 0)
	}
	return wrong
}

func (fs *filesystem) publish(h *handle, flags uint32, pagesCached bool, out *fuse.OpenOut) {
	if pagesCached {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	if !h.writes && h.node.Solid {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
	if h.appends = fs.options.Shared && h.writes && flags&unix.O_APPEND != 0; h.appends {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	out.Fh = fs.files.add(h)
}

// open also reports whether the kernel's cached pages of the file are still good.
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
	if o := n.open; o != nil && (o.writers > 0 || !write && !fs.options.Shared && n.Solid) {
		return fs.attach(n, o, write), true, nil
	}
	var w *writer
	if write && !n.Solid {
		w = &writer{node: n, ready: make(chan struct{})}
		defer func() {
			if err == nil {
				w.file = h.file
			} else {
				fs.writers.leave(n)
			}
			close(w.ready)
		}()
	}
	fd, known, err := fs.openBlob(n, write, w)
	if err != nil {
		return nil, false, err
	}
	if n.open != nil {
		known = probed{pagesCached: true, info: new(n.open.file.Info())}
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
	h = fs.attach(n, o, write)
	if err != nil {
		return nil, false, errors.Join(err, fs.detach(h))
	}
	return h, known.pagesCached && !fs.options.Shared && (known.info == nil || *known.info == o.file.Info()), nil
}

// openBlob returns a descriptor, locked if it is for writing. w, if not nil, joins the writers.
func (fs *filesystem) openBlob(n *node, write bool, w *writer) (fd int, known probed, err error) {
	flags, linked := unix.O_RDONLY, false
	if write {
		flags = unix.O_RDWR
	} else if fd, known, ok := fs.openClosed(n); ok {
		return fd, known, nil
	}
	err = fs.with(n, func(pathFD int, st *unix.Stat_t) (err error) {
		if p := n.current(st); p != nil {
			known = *p
		}
		linked = !n.Solid && st.Nlink > 1
		if fd, err = fs.reopen(pathFD, st, flags); !write && n.open != nil && errors.Is(err, unix.ESTALE) {
			fd, err = unix.FcntlInt(uintptr(pathFD), unix.F_DUPFD_CLOEXEC, 0) // it has been deleted
		}
		return err
	})
	if err != nil {
		return noFD, known, err
	}
	// On FUSE each name has its own cache. NFS checks its cache only at an open by name, and ours is through /proc.
	if linked && n.FUSE || fs.options.Shared && !n.Solid && !n.FUSE {
		store.Descriptor(fd).DropCache()
	}
	if w != nil || linked {
		err = fs.yieldToTwin(n, fd, fs.writers.join(w))
	}
	if w != nil {
		fs.preemptTwins(n, fd)
	}
	if err == nil && write {
		err = fs.lockBlob(n.Traits, fd)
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
	file, err := fs.store.Open(blob{store.Descriptor(fd), fs, n}, options)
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

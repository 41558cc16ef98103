package fs

import (
	"errors"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// blobLockWait is how long a writer waits for another host's to finish.
const blobLockWait = 2 * time.Second

// openFile is a regular file's state while any handle has it open. It belongs
// to the node, so hard links, renames and deletion do not disturb it.
type openFile struct {
	fd   int // keeps its number when it is reopened
	file *store.File
	// The counts change under both of the node's locks.
	handles, writers int
}

// handle is one open of a regular file.
type handle struct {
	*openFile
	node   *node
	reader *store.Reader
	writes bool
	// appends is set where another host may have moved the end past the kernel's offset.
	appends bool
}

// blob is a backing file that waits for just-deleted files before it calls the disk full.
type blob struct {
	store.Descriptor
	fs *filesystem
}

func (b blob) WriteAt(p []byte, offset int64) (int, error) {
	n, err := b.Descriptor.WriteAt(p, offset)
	if isFull(err) && b.fs.nodes.awaitDeletions() {
		return b.Descriptor.WriteAt(p, offset)
	}
	return n, err
}

func isFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

func (fs *filesystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	n := fs.nodes.get(in.NodeId)
	write := in.Flags&unix.O_ACCMODE != unix.O_RDONLY
	open := func() error {
		h, pagesCached, err := fs.open(n, write)
		if err != nil {
			return err
		}
		if !pagesCached && !write {
			h.reader.Start()
		}
		fs.publish(h, in.Flags, pagesCached, out)
		return nil
	}
	if write {
		return fs.status(n, "open", fs.change(open))
	}
	return fs.status(n, "open", open())
}

func (fs *filesystem) publish(h *handle, flags uint32, pagesCached bool, out *fuse.OpenOut) {
	if pagesCached {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	if !h.writes {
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
	// A new descriptor is what makes a network filesystem show another host's writes.
	if o := n.open; o != nil && (o.writers > 0 || !write && !fs.options.Shared) {
		return fs.attach(n, o, write), true, nil
	}
	fd, known, err := fs.openBlob(n, write)
	if err != nil {
		return nil, false, err
	}
	pagesCached = !fs.options.Shared && (n.open != nil || known.pagesCached)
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
	return h, pagesCached, nil
}

func (fs *filesystem) openBlob(n *node, write bool) (fd int, known probed, err error) {
	flags := unix.O_RDONLY
	if write {
		flags = unix.O_RDWR
	}
	err = fs.with(n, func(pathFD int, st *unix.Stat_t) (err error) {
		if p := n.current(st); p != nil {
			known = *p
		}
		fd, err = fs.reopen(pathFD, st, flags)
		return err
	})
	if err == nil && write {
		if err = fs.lockBlob(fd); err != nil {
			closeFD(fd)
		}
	}
	return fd, known, err
}

// lockBlob keeps out the writers of other mounts, including one of a subdirectory.
func (fs *filesystem) lockBlob(fd int) error {
	if fs.options.Shared {
		return store.Descriptor(fd).Lock(true, blobLockWait)
	}
	return store.Descriptor(fd).LockIfAble(true, blobLockWait)
}

// useDescriptor takes over fd, for a new openFile or in place of the open one's.
func (fs *filesystem) useDescriptor(n *node, fd int, known probed) (*openFile, error) {
	if n.open != nil {
		defer closeFD(fd)
		return n.open, unix.Dup3(fd, n.open.fd, unix.O_CLOEXEC)
	}
	options := fs.fileOptions(n)
	if known.classic != nil {
		options.Known = *known.classic
	}
	file, err := fs.store.Open(blob{store.Descriptor(fd), fs}, options)
	if err != nil {
		closeFD(fd)
		return nil, err
	}
	return &openFile{fd: fd, file: file}, nil
}

func (fs *filesystem) fileOptions(n *node) store.FileOptions {
	return store.FileOptions{ID: n.fileID, OnError: func(err error) { fs.logFailure(n, "commit", err) }}
}

// attach counts a new handle. The caller holds n.openMu.
func (fs *filesystem) attach(n *node, o *openFile, write bool) *handle {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.open = o
	o.handles++
	if write {
		o.writers++
	}
	return &handle{openFile: o, node: n, reader: o.file.NewReader(), writes: write}
}

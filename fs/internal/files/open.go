package files

import (
	"bytes"
	"errors"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// openFile is a regular file's state while any handle has it open. It belongs
// to the node, so hard links, renames and deletion do not disturb it.
type openFile struct {
	Content *store.File
	blob    *blob
	// These change under both of the File's locks.
	handles, writers int
	// inUse counts the handles that have not been flushed since they were opened or written
	// to, and releasing those that the kernel has let go. closed is closed after the last.
	inUse, releasing atomic.Int32
	closed           chan struct{}
	mayNotLinger     atomic.Bool
}

// Handle is one open of a regular file.
type Handle struct {
	*openFile
	File   *File
	Reader *store.Reader
	Writes bool
	// uncached says that the kernel had none of the file's pages at this open.
	uncached bool
	flushed  atomic.Bool
}

// Open opens a regular file; for writing, as part of a Change. If a twin is being written, the file gives its names
// to that, and fails with ESTALE for the kernel to look them up again. On the lastAttempt, it first waits for that writer.
func (f *File) Open(write, lastAttempt bool) (h *Handle, err error) {
	var twin *twinError
	backing.Retry(backing.WriterWait, func() bool {
		h, err = f.tryOpen(write)
		if twin, _ = errors.AsType[*twinError](err); twin == nil || !lastAttempt {
			return true
		}
		twin.file.awaitRelease(false)
		return false
	})
	if twin != nil {
		f.mu.Lock()
		f.lostName = true // only the twin will hear when one of the names goes
		f.mu.Unlock()
		f.set.Names.Merge(f.Node, twin.file.Node)
	}
	return h, err
}

func (f *File) tryOpen(write bool) (h *Handle, err error) {
	f.opening.Lock()
	defer f.opening.Unlock()
	switch {
	case f.set.stopping.Load():
		return nil, errStopping
	case f.stored() != nil:
		return nil, notLooseError{f}
	case f.HasWriter():
		return f.attach(f.open, write), nil
	case write:
		return f.beginWriting()
	case f.open != nil && f.IsOursAlone():
		return f.syncPagesAndAttach(f.open, false), nil
	}
	return f.openReader()
}

// openReader takes a new descriptor even for an open file: that makes a filesystem show the writes of another host, or of a twin.
func (f *File) openReader() (*Handle, error) {
	found, err := f.findBlob(unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	if found.linked && f.Volume.MayHaveTwins() {
		// If the writer cannot commit, a reader has all that there is.
		if err := f.checkForTwin(found.File, f.set.joinWriters(nil)); errors.Is(err, unix.ESTALE) {
			found.Close()
			return nil, err
		}
	}
	wasOpen := f.open != nil
	o, err := f.adopt(found)
	if err == nil && wasOpen {
		err = o.Content.Refresh()
	}
	if err != nil {
		return nil, err
	}
	return f.syncPagesAndAttach(o, false), nil
}

func (f *File) beginWriting() (h *Handle, err error) {
	f.revokeRewrite()
	var earlier []writerCommit
	if f.Volume.MayHaveTwins() {
		w := &writer{file: f, ready: make(chan struct{})}
		defer func() { f.set.announce(w, h) }()
		earlier = f.set.joinWriters(w)
	}
	found, err := f.findBlob(unix.O_RDWR)
	if err != nil {
		return nil, err
	}
	if err := f.checkForTwin(found.File, earlier); err != nil {
		found.Close()
		return nil, err
	}
	f.revokeTwinRewrites(found.File)
	o, err := f.adopt(found)
	if err != nil {
		return nil, err
	}
	lock, err := f.set.claim(o.blob.File, backing.Claim{Kind: backing.Exclusive, Wait: backing.WriterWait})
	if err == nil {
		o.blob.lock.Store(lock)
		if err = o.Content.BeginWrite(f.set.config.Policy(f)); err != nil {
			lock.Release()
		}
	}
	if err != nil {
		return nil, errors.Join(err, f.attach(o, false).detach())
	}
	return f.syncPagesAndAttach(o, true), nil
}

// foundBlob is a new descriptor of a file, with what else was learnt on the way.
type foundBlob struct {
	backing.File
	header *header // may be nil
	linked bool
}

func (f *File) findBlob(flags int) (found foundBlob, err error) {
	if flags == unix.O_RDONLY && f.open == nil {
		var st unix.Stat_t
		f.mu.Lock()
		found.File = f.set.Names.OpenToRead(f.Node, &st)
		found.header = f.knownHeader(&st)
		f.mu.Unlock()
		if found.IsOpen() {
			return found, nil
		}
	}
	err = f.With(func(file backing.File, st *unix.Stat_t) (err error) {
		found.header, found.linked = f.knownHeader(st), st.Nlink > 1
		f.KernelView.BeforeOwnChanges(st)
		found.File, err = f.reopenBlob(file, st, flags)
		if errors.Is(err, unix.ESTALE) && flags == unix.O_RDONLY && f.open != nil && file == f.open.blob.File {
			found.File, err = file.Duplicate() // it has been deleted
		}
		return err
	})
	return found, err
}

// adopt takes over a descriptor, for a new openFile or in place of the open one's.
func (f *File) adopt(found foundBlob) (*openFile, error) {
	if f.open != nil {
		return f.open, f.open.blob.Become(found.File)
	}
	options := f.storeOptions()
	if found.header != nil && found.header.info != nil {
		options.Known = *found.header.info
	}
	o := f.newOpenFile(found.File)
	var err error
	if o.Content, err = f.set.Store.Open(o.blob, options); err != nil {
		found.Close()
	}
	return o, err
}

func (f *File) newOpenFile(file backing.File) *openFile {
	return &openFile{blob: &blob{File: file, owner: f}, closed: make(chan struct{})}
}

// syncPagesAndAttach is attach for a file that has no writer yet, whose content may have changed behind the kernel's back.
func (f *File) syncPagesAndAttach(o *openFile, write bool) *Handle {
	cached := f.KernelView.SyncPages(o.Content.Info())
	h := f.attach(o, write)
	h.uncached = !cached
	return h
}

// attach counts a new handle. The caller holds opening.
func (f *File) attach(o *openFile, write bool) *Handle {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.open == nil {
		f.set.mu.Lock()
		f.open, f.set.open[f] = o, o
		f.set.mu.Unlock()
	}
	o.handles++
	o.inUse.Add(1)
	if write {
		o.writers++
	}
	return &Handle{openFile: o, File: f, Reader: o.Content.NewReader(), Writes: write}
}

// ExpectReads gets the first bytes ready, unless the kernel has them. With mayPreload, a small file goes
// straight into the kernel's cache. A failure is left for the first read to meet.
func (h *Handle) ExpectReads(mayPreload bool) {
	if h.uncached && (!mayPreload || !h.preload()) {
		h.Reader.Start()
	}
}

func (h *Handle) preload() bool {
	f := h.File
	f.opening.Lock()
	defer f.opening.Unlock()
	if h.handles > 1 || !f.set.Kernel.WantsPreload(h.Content.Size()) || !f.IsOursAlone() {
		return false
	}
	view, err := h.Reader.View(0, int(h.Content.Size()))
	if err != nil {
		return false
	}
	defer view.Release()
	if len(view.Slices) == 1 {
		return f.KernelView.Preload(view.Slices[0])
	}
	return f.KernelView.Preload(bytes.Join(view.Slices, nil))
}

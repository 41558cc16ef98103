package files

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// NoteWrite says that a program still uses the handle, though it may have closed a copy of it.
func (h *Handle) NoteWrite() { h.setFlushed(false) }

func (h *Handle) setFlushed(flushed bool) {
	switch {
	case h.flushed.Swap(flushed) == flushed:
	case flushed:
		h.inUse.Add(-1)
	default:
		h.inUse.Add(1)
	}
}

// Flush comes with every close, and commits.
func (h *Handle) Flush() error {
	if h.setFlushed(true); !h.Writes {
		return nil
	}
	err := h.Content.Flush()
	if err != nil {
		h.mayNotLinger.Store(true) // that would put off the rollback
	}
	return err
}

// Release comes after the last close or munmap has returned, so a failure can only be logged.
func (h *Handle) Release() {
	if !h.linger() {
		h.ReleaseNow()
	}
}

// ReleaseNow is Release without lingering.
func (h *Handle) ReleaseNow() {
	if err := h.release(); err != nil {
		h.File.set.config.Failed(h.File, "final commit", err)
	}
}

func (h *Handle) release() error {
	h.releasing.Add(1)
	defer h.releasing.Add(-1)
	f := h.File
	f.mu.Lock()
	lastWriter := h.Writes && h.writers == 1
	f.mu.Unlock()
	if lastWriter {
		// Compaction can take a while, and here it holds up no one's open.
		// If the commit fails, detach tries again and reports it.
		_ = h.Content.Tidy()
	}
	f.opening.Lock()
	defer f.opening.Unlock()
	return h.detach()
}

// detach undoes attach. The caller holds the File's opening.
func (h *Handle) detach() (err error) {
	f, lastWriter := h.File, h.Writes && h.writers == 1
	if lastWriter {
		written, _ := h.Content.ModTime()
		f.KernelView.LastWrittenAt(written)
		err = h.Content.EndWrite()
		f.KernelView.EndWriting(h.Content.Info(), err != nil)
		f.syncLater()
		f.set.leaveWriters(f)
	}
	h.setFlushed(true)
	f.mu.Lock()
	defer f.mu.Unlock()
	if h.handles--; h.Writes {
		h.writers--
	}
	// Another host may have changed the file since we last looked.
	remembers := h.handles == 0 && !f.set.config.Shared
	var st unix.Stat_t
	seen := (lastWriter || remembers) && h.blob.Stat(&st) == nil
	if lastWriter {
		if seen {
			f.KernelView.AfterOwnChanges(&st)
		}
		if f.lostName {
			f.syncNameless(h.blob.File)
		}
		h.blob.lock.Load().Release()
		f.Volume.NoteWriterClosed()
	}
	if h.handles > 0 {
		return err
	}
	if f.header = nil; remembers && seen && err == nil {
		f.header = newHeader(&st, h.Content.Info())
	}
	return errors.Join(err, f.close())
}

// close follows the last handle. The caller holds both of the file's locks.
func (f *File) close() error {
	o := f.open
	f.set.mu.Lock()
	delete(f.set.open, f)
	f.set.mu.Unlock()
	f.open = nil
	defer close(o.closed)
	defer o.blob.Close()
	return o.Content.Close()
}

// releaseWait is how long after a flush its release may still be on the way. If none comes, a copy of the handle is still open.
const releaseWait = 250 * time.Millisecond

// awaitRelease lets go of a file that its users have closed, since close does not wait for that. f may be nil.
func (f *File) awaitRelease(readersToo bool) {
	if f == nil || !f.Volume.WantsClosedFiles() {
		return
	}
	f.set.endRewrites(func(r *rewrite) bool { return r.file == f })
	f.mu.Lock()
	o := f.open
	closing := o != nil && o.inUse.Load() == 0 && (readersToo || o.writers > 0)
	f.mu.Unlock()
	if o != nil {
		f.set.stopLingering(o)
	}
	for closing {
		select {
		case <-o.closed:
			return
		case <-time.After(releaseWait):
			closing = o.releasing.Load() > 0
		}
	}
}

// awaitReleasesUnder is for a directory that is about to move. f may be nil, or another kind of file.
func (f *File) awaitReleasesUnder() {
	if f == nil || !f.IsDir() || !f.Volume.WantsClosedFiles() {
		return
	}
	s := f.set
	s.endRewrites(func(r *rewrite) bool { return s.Names.IsUnder(r.file.Node, f.Node) })
	for _, open := range s.openFiles() {
		if s.Names.IsUnder(open.Node, f.Node) {
			open.awaitRelease(f.Volume.ReadersPinDirectories())
		}
	}
	f.Volume.AwaitClosedWriters()
}

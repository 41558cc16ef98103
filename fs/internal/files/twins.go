package files

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Twins are two nodes of one file: hard links that the filesystem shows as separate files, or
// two spellings of a name. No lock spans them, and two writers would ruin the
// blob. So a file that is opened is compared with those that are being written.

// writer is a file that is open for writing, or about to be, where there may be twins.
type writer struct {
	file    *File
	ready   chan struct{} // closed once content is set, or the open has failed
	content *store.File
}

// writerCommit is what a writer had last committed, at some moment.
type writerCommit struct {
	*writer
	commit store.Info
}

// twinError reports that another node has the file open for writing.
type twinError struct{ *writer }

func (e *twinError) Error() string { return "the file is being written under another name" }
func (e *twinError) Unwrap() error { return unix.ESTALE }

// joinWriters adds w unless it is nil, and returns the writers that came before. Each waits only for those.
func (s *Set) joinWriters(w *writer) (earlier []writerCommit) {
	s.mu.Lock()
	writers := slices.Clone(s.writers)
	if w != nil {
		s.writers = append(s.writers, w)
	}
	s.mu.Unlock()
	for _, w := range writers {
		if <-w.ready; w.content != nil {
			earlier = append(earlier, writerCommit{w, w.content.Info()})
		}
	}
	return earlier
}

// joinWritersAtOnce is for a file that was just made, and so is nobody's twin yet.
func (s *Set) joinWritersAtOnce(h *Handle) {
	w := &writer{file: h.File, ready: make(chan struct{})}
	s.announce(w, h)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writers = append(s.writers, w)
}

// announce ends the wait for w, whose open has given h, or nil.
func (s *Set) announce(w *writer, h *Handle) {
	if h != nil {
		w.content = h.Content
	} else {
		s.leaveWriters(w.file)
	}
	close(w.ready)
}

func (s *Set) leaveWriters(f *File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writers = slices.DeleteFunc(s.writers, func(w *writer) bool { return w.file == f })
}

func (s *Set) isWriting(w *writer) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.writers, w)
}

// checkForTwin fails with a twinError if one of the writers has this file open. blob was opened after their commits were noted.
func (f *File) checkForTwin(blob backing.File, writers []writerCommit) error {
	if len(writers) == 0 || !f.Volume.MayHaveTwins() {
		return nil
	}
	ours, err := store.Probe(blob)
	unreadable := err != nil
	for _, w := range writers {
		if w.file.Device != f.Device || !unreadable && !f.mayBeTwinOf(w, ours) {
			continue
		}
		if same, err := f.isTwinOf(w.writer); same {
			return &twinError{w.writer}
		} else if err != nil {
			return err
		}
		blob.DropCache() // it may have been a twin until it closed
	}
	return nil
}

// mayBeTwinOf compares headers. Only a copy of the blob, or another empty file, has the same one without being a twin.
func (f *File) mayBeTwinOf(w writerCommit, ours store.Info) bool {
	for range 3 {
		if ours == w.commit || ours.IsClassic() && w.commit.IsClassic() && ours.Size() == w.commit.Size() {
			break
		}
		now := w.content.Info()
		if now == w.commit {
			return false
		}
		var err error
		if ours, err = f.probeAfresh(); err != nil {
			break
		}
		w.commit = now
	}
	return true
}

// isTwinOf has the writer commit under a header that no other file has, and looks for that.
// It holds the writer's file meanwhile, so that no one sets the time that it puts back.
func (f *File) isTwinOf(w *writer) (same bool, err error) {
	err = w.file.With(func(_ backing.File, st *unix.Stat_t) (err error) {
		same, err = w.content.SharesBlob(time.Unix(st.Mtim.Unix()), f.probeAfresh)
		return err
	})
	if err != nil && !f.set.isWriting(w) || errors.Is(err, unix.EBADF) {
		return false, nil // it has been closed
	}
	return same, err
}

func (f *File) probeAfresh() (store.Info, error) {
	var st unix.Stat_t
	path, err := f.set.Names.Open(f.Node, &st)
	if err != nil {
		return store.Info{}, err
	}
	defer path.Close()
	blob, err := f.Volume.OpenCurrent(true, func() (backing.File, error) { return f.reopen(path, &st, unix.O_RDONLY) })
	if err != nil {
		return store.Info{}, err
	}
	defer blob.Close()
	return store.Probe(blob)
}

// twinWriter returns the other node that has this file open for writing, or nil. The caller holds opening.
func (f *File) twinWriter() *writer {
	if !f.IsRegular() || !f.Volume.MayHaveTwins() || !f.MayHaveUnknownNames() || f.HasWriter() {
		return nil
	}
	writers := f.set.joinWriters(nil)
	if len(writers) == 0 {
		return nil
	}
	blob, err := f.openBlob(unix.O_RDONLY)
	if err != nil {
		return nil
	}
	defer blob.Close()
	if twin, ok := errors.AsType[*twinError](f.checkForTwin(blob, writers)); ok {
		return twin.writer
	}
	return nil
}

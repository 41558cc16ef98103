package files

import (
	"errors"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
)

// Stream is a program's open of a regular file. It follows the file into an archive and out again: while the
// file has a backing file, the Stream has a Handle on that. A file that a Stream Writes is never archived.
type Stream struct {
	File   *File
	Writes bool
	// uncached says that the kernel had none of an archived file's pages at this open.
	uncached bool

	mu       sync.RWMutex
	handle   *Handle
	released bool
}

// OpenStream is Open for a program. An archived file stays so until it is written to.
func (f *File) OpenStream(write, lastAttempt bool) (*Stream, error) {
	a := f.stored()
	if a == nil {
		h, err := f.Open(write, lastAttempt)
		if err != nil {
			return nil, f.unlessCopyIsLost(err)
		}
		return h.AsStream(), nil
	} else if f.isReclaimed.Load() {
		return nil, unix.ESTALE
	}
	f.opening.Lock()
	defer f.opening.Unlock()
	s := &Stream{File: f, Writes: write}
	if !slices.ContainsFunc(f.openStreams(), (*Stream).writes) {
		s.uncached = !f.KernelView.SyncArchivedPages(a.Size)
	}
	return f.addStream(s), nil
}

func (f *File) unlessCopyIsLost(err error) error {
	if a := f.archived.Load(); a != nil && !a.Removed && errors.Is(err, unix.ESTALE) {
		if statErr := a.in.Top().StatAt(a.in.CopyPath(a.ID), new(unix.Stat_t)); errors.Is(statErr, unix.ENOENT) {
			return errors.Join(archive.ErrDamaged, errors.New(a.in.CopyPath(a.ID)+" is missing"))
		}
	}
	return err
}

// AsStream hands a Handle to a program.
func (h *Handle) AsStream() *Stream {
	return h.File.addStream(&Stream{File: h.File, Writes: h.Writes, handle: h})
}

func (s *Stream) writes() bool { return s.Writes }

func (f *File) addStream(s *Stream) *Stream {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.streams = append(f.streams, s)
	return s
}

func (f *File) openStreams() []*Stream {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.streams)
}

// hasWritingStream is called under mu.
func (f *File) hasWritingStream() bool { return slices.ContainsFunc(f.streams, (*Stream).writes) }

// attach opens the backing file, if there is one and the Stream lacks a Handle.
func (s *Stream) attach() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.released {
		return unix.EBADF
	} else if s.handle == nil {
		s.handle, err = s.File.Open(s.Writes, true)
	}
	if _, isArchived := errors.AsType[notLooseError](err); isArchived {
		return nil
	}
	return err
}

func (s *Stream) takeHandle(releases bool) (h *Handle) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h, s.handle, s.released = s.handle, nil, s.released || releases
	return h
}

// dropHandle lets go of the backing file of what has just been archived.
func (s *Stream) dropHandle() {
	if h := s.takeHandle(false); h != nil {
		h.ReleaseNow()
	}
}

// Handle is nil while the file is archived. Only a Stream that Writes keeps it for sure.
func (s *Stream) Handle() *Handle {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.handle
}

// ForWriting copies the file out if it is archived. The caller does not hold placement.
func (s *Stream) ForWriting() (*Handle, error) {
	for {
		if h := s.Handle(); h != nil {
			return h, nil
		} else if err := s.File.copyOut(); err != nil {
			return nil, err
		} else if err := s.attach(); err != nil {
			return nil, err
		}
	}
}

// Read runs one of two functions, as the file is loose or archived.
func (s *Stream) Read(loose func(*Handle) error, stored func(archive.Content) error) error {
	for {
		if done, err := s.tryRead(loose, stored); done {
			return err
		} else if err := s.attach(); err != nil {
			return err
		}
	}
}

func (s *Stream) tryRead(loose func(*Handle) error, stored func(archive.Content) error) (done bool, _ error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.handle != nil {
		return true, loose(s.handle)
	}
	a := s.File.stored()
	if a == nil {
		return false, nil
	}
	a.in.inService.RLock()
	defer a.in.inService.RUnlock()
	err := stored(a.in.Content(&a.Inode))
	// If the file has changed meanwhile, a job may have reclaimed what was read.
	now := s.File.stored()
	return now != nil && now.Size == a.Size && now.ID == a.ID, err
}

// ExpectReads is that of a Handle, and gives the kernel a small archived file too.
func (s *Stream) ExpectReads(mayPreload bool) {
	if h := s.Handle(); h != nil {
		h.ExpectReads(mayPreload)
		return
	}
	f := s.File
	f.opening.Lock()
	defer f.opening.Unlock()
	if a := f.stored(); a != nil && s.uncached && mayPreload && f.set.Kernel.WantsPreload(a.Size) && !f.set.config.Shared && len(f.openStreams()) == 1 {
		content := make([]byte, a.Size)
		if _, err := a.in.Content(&a.Inode).ReadAt(content, 0); err == nil {
			f.KernelView.Preload(content)
		}
	}
}

// Flush comes with every close.
func (s *Stream) Flush() error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.handle == nil {
		return nil
	}
	return s.handle.Flush()
}

// Sync makes the file durable, and with metadata its attributes.
func (s *Stream) Sync(metadata bool) (err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.handle != nil {
		err = s.handle.Content.Sync(metadata)
	}
	if a := s.File.archived.Load(); a != nil {
		err = errors.Join(err, a.in.sync())
	}
	return err
}

// End takes the Stream from its file, and returns the Handle to release, or nil.
func (s *Stream) End() *Handle {
	h, f := s.takeHandle(true), s.File
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.streams = slices.DeleteFunc(f.streams, func(other *Stream) bool { return other == s }); len(f.streams) == 0 {
		f.streams = nil
	}
	return h
}

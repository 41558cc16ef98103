package snapshot

import (
	"errors"
	"sync/atomic"
	"syscall"
)

// isTransient reports a failed call that says nothing of the bytes stored, as when memory
// is short or a server is away. A filesystem reports lost bytes by the errors listed here.
func isTransient(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && errno != syscall.EIO && errno != syscall.EBADMSG && errno != syscall.EUCLEAN && errno != syscall.ENODATA && errno != syscall.EILSEQ
}

// Watched is a Source for work that reads around faults. It keeps the first
// transient one, after which no conclusion may be drawn from what seemed to be missing.
type Watched struct {
	Source
	failure atomic.Pointer[error]
}

// ReadAt implements Source.
func (w *Watched) ReadAt(p []byte, offset int64) (int, error) {
	n, err := w.Source.ReadAt(p, offset)
	return n, w.note(err)
}

// Size implements Source.
func (w *Watched) Size() (int64, error) {
	length, err := w.Source.Size()
	return length, w.note(err)
}

func (w *Watched) note(err error) error {
	if isTransient(err) {
		w.failure.CompareAndSwap(nil, new(err))
	}
	return err
}

// Err returns the first transient failure.
func (w *Watched) Err() error {
	if err := w.failure.Load(); err != nil {
		return *err
	}
	return nil
}

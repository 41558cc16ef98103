package store

import (
	"errors"
	"fmt"
	"syscall"
)

var (
	// ErrNotBlob reports a file that is not empty, not a blob and not a classic file.
	ErrNotBlob = errors.New("not a blob or a classic file")
	// ErrStale reports that another process kept replacing what was being read.
	ErrStale = fmt.Errorf("another writer keeps changing the blob: %w", syscall.ESTALE)

	errTooLarge    = fmt.Errorf("a file holds at most 1 EiB: %w", syscall.EFBIG)
	errBadRange    = fmt.Errorf("negative offset or length: %w", syscall.EINVAL)
	errNotWritable = fmt.Errorf("the blob is not open for writing: %w", syscall.EBADF)
)

// DamageError reports a range of a file that cannot be read back.
type DamageError struct {
	// Offset and Length are in plain bytes. Length is -1 when the header is
	// damaged, and with it the plain size.
	Offset, Length int64
	Cause          error
}

func (e *DamageError) Error() string {
	if e.Length < 0 {
		return fmt.Sprintf("damaged: %v", e.Cause)
	}
	return fmt.Sprintf("damaged at offset %d, for %d bytes: %v", e.Offset, e.Length, e.Cause)
}

func (e *DamageError) Unwrap() error { return e.Cause }

func damagedFile(cause error) error { return &DamageError{Length: -1, Cause: cause} }

func isDamage(err error) bool {
	_, ok := errors.AsType[*DamageError](err)
	return ok
}

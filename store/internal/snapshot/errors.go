package snapshot

import (
	"errors"
	"fmt"
	"syscall"
)

// StaleRetries is how often a read starts over when another writer's commits
// keep taking its records away.
const StaleRetries = 8

var (
	// ErrNotBlob reports a file that is not empty, not a blob and not a classic file.
	ErrNotBlob = errors.New("not a blob or a classic file")
	// ErrStale reports that another process kept replacing what was being read.
	ErrStale = fmt.Errorf("another writer keeps changing the blob: %w", syscall.ESTALE)
	// ErrTooLarge reports a plain size past the format's limit.
	ErrTooLarge = fmt.Errorf("a file holds at most 1 EiB: %w", syscall.EFBIG)
)

// DamageError reports a range of a file that cannot be read back.
type DamageError struct {
	// Offset and Length are in plain bytes. Length is -1 when the header is
	// damaged, and with it the plain size.
	Offset, Length int64
	Cause          error
	// Repairable says that parity makes up for it, so that reading still works.
	Repairable bool
}

func (e *DamageError) Error() string {
	if e.Length < 0 {
		return fmt.Sprintf("damaged: %v", e.Cause)
	}
	return fmt.Sprintf("damaged at offset %d, for %d bytes: %v", e.Offset, e.Length, e.Cause)
}

func (e *DamageError) Unwrap() error { return e.Cause }

func damagedFile(cause error) error { return &DamageError{Length: -1, Cause: cause} }

// IsDamage reports whether err holds a *DamageError.
func IsDamage(err error) bool {
	_, ok := errors.AsType[*DamageError](err)
	return ok
}

package store

import (
	"fmt"
	"syscall"

	"lz78fs/store/internal/snapshot"
)

var (
	// ErrNotBlob reports a file that is not empty, not a blob and not a classic file.
	ErrNotBlob = snapshot.ErrNotBlob
	// ErrStale reports that another process kept replacing what was being read.
	ErrStale = snapshot.ErrStale

	errBadRange    = fmt.Errorf("negative offset or length: %w", syscall.EINVAL)
	errNotWritable = fmt.Errorf("the blob is not open for writing: %w", syscall.EBADF)
)

// DamageError reports a range of a file that cannot be read back: its plain Offset
// and Length, the Cause, and whether it is Repairable from parity. Length is -1 when the header is damaged.
type DamageError = snapshot.DamageError

package huffman

import (
	"fmt"
	"io"
)

// A CorruptError reports input that cannot be decoded.
// Where the input ends too soon, it wraps [io.ErrUnexpectedEOF].
type CorruptError struct {
	Offset int64 // of the faulty byte in the input
	fault  fault
}

type fault string

const (
	faultMagic     fault = "wrong magic number"
	faultTruncated fault = "truncated"
	faultTree      fault = "the tree is malformed"
	faultSize      fault = "the plain size is impossibly large"
	faultTooLong   fault = "more data than expected"
	faultChanged   fault = "the file has changed since it was first read"
)

func (e *CorruptError) Error() string {
	return fmt.Sprintf("invalid Huffman data at byte %d: %s", e.Offset, e.fault)
}

// Unwrap returns [io.ErrUnexpectedEOF] for truncated input, and otherwise nil.
func (e *CorruptError) Unwrap() error {
	if e.fault == faultTruncated {
		return io.ErrUnexpectedEOF
	}
	return nil
}

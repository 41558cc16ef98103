package lz78

import (
	"errors"
	"fmt"
	"io"
	"math"
)

var errClosed = errors.New("lz78: write after Close")

// A Writer encodes a classic file, a segment at a time. After an error, every
// call returns that error.
type Writer struct {
	dst    io.Writer
	err    error
	dict   dictionary
	packed [segmentBytes]byte
}

// NewWriter writes the header of a classic file to w.
func NewWriter(w io.Writer, header Header) (*Writer, error) {
	raw := header.marshal()
	if !IsClassic(raw) {
		return nil, fmt.Errorf("%#08x is not an LZ78 magic number", header.Magic)
	}
	if _, err := w.Write(raw); err != nil {
		return nil, err
	}
	writer := &Writer{dst: w}
	writer.dict.reset(math.MaxInt)
	return writer, nil
}

// Write encodes p. The output does not depend on how the input is divided.
func (w *Writer) Write(p []byte) (n int, err error) {
	for w.err == nil && n < len(p) {
		// Assembly cannot be preempted, so it gets a bounded piece.
		n += w.dict.parse(p[n:min(n+windowBytes, len(p))], codeLimit)
		w.flushIfFull()
	}
	return n, w.err
}

// Close ends the stream. It does not close the underlying writer.
func (w *Writer) Close() error {
	if w.err == errClosed {
		return nil
	}
	w.dict.endInput()
	if w.flushIfFull(); w.err != nil {
		return w.err
	}
	w.dict.stop()
	if w.flush(); w.err != nil {
		return w.err
	}
	w.err = errClosed
	return nil
}

func (w *Writer) flushIfFull() {
	if w.err == nil && w.dict.full() {
		w.flush()
		w.dict.reset(math.MaxInt)
	}
}

func (w *Writer) flush() {
	_, w.err = w.dst.Write(w.packed[:pack(w.packed[:], w.dict.segment())])
}

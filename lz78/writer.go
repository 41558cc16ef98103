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
	held   int // bytes at the start of input that wait for the rest of their word
	input  [16 << 10]byte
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
		added := copy(w.input[w.held:], p[n:])
		n += added
		w.encode(w.input[:w.held+added], w.dict.parse)
	}
	return n, w.err
}

// Close ends the stream. It does not close the underlying writer.
func (w *Writer) Close() error {
	if errors.Is(w.err, errClosed) {
		return nil
	}
	if w.encode(w.input[:w.held], w.dict.parseLast); w.err != nil {
		return w.err
	}
	w.dict.stop()
	if w.flush(); w.err != nil {
		return w.err
	}
	w.err = errClosed
	return nil
}

// encode writes each segment that src completes, and holds what parse leaves.
func (w *Writer) encode(src []byte, parse func(src []byte, limit int) []byte) {
	for w.err == nil {
		if src = parse(src, codeLimit); !w.dict.full() {
			w.held = copy(w.input[:], src)
			return
		}
		w.flush()
		w.dict.reset(math.MaxInt)
	}
}

func (w *Writer) flush() {
	_, w.err = w.dst.Write(w.packed[:pack(w.packed[:], w.dict.segment())])
}

package huffman

import (
	"errors"
	"fmt"
	"io"
)

// ErrMiscounted means that a [Writer] was given bytes that its counts cannot
// describe: too many, too few, or one that was not counted at all.
var ErrMiscounted = errors.New("the input differs from what was counted")

// pieceBytes is how much input is coded for each write to the output.
const pieceBytes = 128 << 10

// A Writer encodes a classic file. After an error, every call returns that error.
type Writer struct {
	dst   io.Writer
	err   error
	left  int64 // plain bytes still to come
	codes codebook
	bits  bitWriter
	coded []byte // room for a piece made of the longest code
}

// NewWriter writes the header and tree of a classic file to w. The counts come
// from a first pass, with [Count], over the bytes that will be written.
func NewWriter(w io.Writer, header Header, counts *[256]uint64) (*Writer, error) {
	if !isMagic(header.Magic) {
		return nil, fmt.Errorf("%#08x is not a Huffman magic number", header.Magic)
	}
	p := preamble{header: header}
	for _, count := range counts {
		if count > uint64(maxPlainSize-p.plainSize) {
			return nil, errors.New("the input is too large for Huffman coding")
		}
		p.plainSize += int64(count)
	}
	p.tree.build(counts)
	if _, err := w.Write(p.marshal()); err != nil {
		return nil, err
	}
	writer := &Writer{dst: w, left: p.plainSize, coded: make([]byte, pieceBytes*2*wordBits/8)}
	writer.codes.build(&p.tree)
	return writer, nil
}

// Write encodes p.
func (w *Writer) Write(p []byte) (n int, err error) {
	for w.err == nil && n < len(p) {
		piece := p[n:min(n+pieceBytes, len(p))]
		if w.err = w.writePiece(piece); w.err == nil {
			n += len(piece)
		}
	}
	return n, w.err
}

func (w *Writer) writePiece(piece []byte) error {
	bits, ok := w.codes.encode(w.bits, w.coded, piece)
	if w.left -= int64(len(piece)); !ok || w.left < 0 {
		return ErrMiscounted
	}
	w.bits = bitWriter{pending: bits.pending, count: bits.count}
	_, err := w.dst.Write(w.coded[:bits.offset])
	return err
}

// Close writes the last bits. It does not close the underlying writer.
func (w *Writer) Close() error {
	switch {
	case w.err != nil:
	case w.left > 0:
		w.err = ErrMiscounted
	case w.bits.count > 0:
		_, w.err = w.dst.Write(w.coded[:w.bits.finish(w.coded)])
		w.bits = bitWriter{}
	}
	return w.err
}

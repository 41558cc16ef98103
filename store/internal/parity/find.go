package parity

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"lz78fs/store/internal/format"
)

// NearEnd is how far back from a file's end a reader looks for a card. Every file that is no blob pays for it.
const NearEnd = 64 << 10

// Find looks for a card in the last reach bytes of a file whose header is gone.
func Find(file io.ReaderAt, length, reach int64) (format.Trailer, bool) {
	buffer := make([]byte, min(length, reach, 1<<20)+format.MaxCard)
	for end := length; end > max(length-reach, 0); end -= int64(len(buffer) - format.MaxCard) {
		start := max(end-int64(len(buffer)), 0)
		window := buffer[:end-start]
		ReadAroundFaults(file, window, start)
		for at := len(window); at >= 0; {
			if at = bytes.LastIndex(window[:at], []byte(format.CardMagic)); at >= 0 && at+format.LabelSize <= len(window) {
				if t, err := format.ParseCard(window[:at+format.LabelSize], start+int64(at+format.LabelSize)); err == nil {
					return t, true
				}
			}
		}
	}
	return format.Trailer{}, false
}

// ReadAroundFaults leaves zeros for the disk blocks that cannot be read or lie past the end, and reports whether there were none.
func ReadAroundFaults(file io.ReaderAt, p []byte, offset int64) (whole bool) {
	n, err := file.ReadAt(p, offset)
	if n == len(p) || errors.Is(err, io.EOF) {
		clear(p[n:])
		return n == len(p)
	}
	head := min(int(-offset&(cell-1)), len(p))
	whole = true
	for _, block := range slices.AppendSeq([][]byte{p[:head]}, slices.Chunk(p[head:], cell)) {
		n, _ := file.ReadAt(block, offset) // what is missing shows in n
		clear(block[n:])
		whole, offset = whole && n == len(block), offset+int64(len(block))
	}
	return whole
}

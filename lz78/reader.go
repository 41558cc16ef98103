package lz78

import "io"

// A Reader decodes a classic file in bounded memory. It may read some way past
// STOP, and ignores what it finds there. Invalid input gives a [*CorruptError],
// after the bytes that precede the fault.
type Reader struct {
	Header Header

	src     io.Reader
	segment *segmentReader
	loaded  int    // segments read from src
	unread  []byte // of the segment's current piece
}

// NewReader reads the header of a classic file from r.
func NewReader(r io.Reader) (*Reader, error) {
	header, err := readHeader(r)
	if err != nil {
		return nil, err
	}
	return &Reader{Header: header, src: r, segment: new(segmentReader)}, nil
}

// Read decodes on the calling goroutine.
func (r *Reader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if r.unread = r.segment.more(); len(r.unread) > 0 {
			break
		}
		if r.segment.last {
			return 0, io.EOF
		}
		if r.segment.err != nil {
			return 0, r.segment.err
		}
		r.segment.load(r.src, r.loaded)
		r.loaded++
		r.unread = r.segment.first()
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

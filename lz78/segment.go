package lz78

import "io"

// windowBytes bounds the plain bytes of a segment that are held at once.
// Only very repetitive data has longer segments.
const windowBytes = 4 << 20

// A segmentReader reads one segment of a file and yields its plain bytes in
// pieces. Its size is fixed, and most segments touch only a small part of it.
type segmentReader struct {
	src     []byte // the segment, in packed
	base    int64  // its offset in the file
	yielded int    // plain bytes so far
	size    int    // plain bytes before the segment's end or its fault
	last    bool   // whether STOP follows them
	err     error  // the fault, or the read error, that follows them

	outline outline
	packed  [segmentBytes]byte
	window  [windowBytes]byte
}

// load reads the numbered segment, which is the next thing in r. A read error
// is held back, for it does not count if STOP comes first.
func (s *segmentReader) load(r io.Reader, number int) {
	s.src, s.err = readUpTo(r, s.packed[:])
	s.base = segmentOffset(number)
}

// first returns the first piece, which is usually the whole segment.
func (s *segmentReader) first() []byte {
	c, why := s.outline.starts.decode(s.window[:], s.src)
	s.yielded = c.out
	if why == haltNoRoom {
		c, why = s.outline.scan(s.src)
	}
	s.settle(c, why)
	return s.window[:s.yielded]
}

// settle records how the segment ends.
func (s *segmentReader) settle(c cursor, why halt) {
	s.size, s.last = c.out, why == haltStop
	if s.last || s.err == nil {
		s.err = c.failure(why, s.src, s.base)
	}
}

// more returns the next piece, which is empty if there is none.
func (s *segmentReader) more() []byte {
	piece := s.window[:min(windowBytes, s.size-s.yielded)]
	if len(piece) > 0 {
		s.outline.fill(piece, s.yielded)
		s.yielded += len(piece)
	}
	return piece
}

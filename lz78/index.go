package lz78

import (
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"
)

// An Index gives random access to the plain bytes of a classic file. It keeps
// 12 bytes for each segment, and is safe for concurrent use.
type Index struct {
	starts    []int64  // each segment's plain offset, and then the plain size
	checksums []uint32 // of each segment as it was scanned
	streamEnd int64    // the file offset after the STOP code
}

var segmentReaders = sync.Pool{New: func() any { return new(segmentReader) }}

// NewIndex scans a whole classic file of the given stored size.
// A truncated or invalid file gives a [*CorruptError].
func NewIndex(r io.ReaderAt, size int64) (*Index, error) {
	file := io.NewSectionReader(r, 0, max(size, 0))
	if _, err := readHeader(file); err != nil {
		return nil, err
	}
	s := segmentReaders.Get().(*segmentReader)
	defer segmentReaders.Put(s)

	x := &Index{starts: []int64{0}}
	for number := 0; x.streamEnd == 0; number++ {
		s.load(file, number)
		c, why := s.outline.scan(s.src)
		if s.settle(c, why); s.last {
			s.src = s.src[:(c.bit+codeWidth(c.next)+7)/8]
			x.streamEnd = s.base + int64(len(s.src))
		} else if s.err != nil {
			return nil, s.err
		}
		x.starts = append(x.starts, x.Size()+int64(s.size))
		x.checksums = append(x.checksums, crc32.ChecksumIEEE(s.src))
	}
	return x, nil
}

// Size returns the plain size.
func (x *Index) Size() int64 { return x.starts[len(x.starts)-1] }

// ReadAt fills dst with the plain bytes at off, a range that must lie within
// Size. It reads only the segments that hold them from r, the file that was
// indexed, and gives a [*CorruptError] if one of those has changed.
func (x *Index) ReadAt(r io.ReaderAt, dst []byte, off int64) error {
	if off < 0 || int64(len(dst)) > x.Size()-off {
		return fmt.Errorf("lz78: %d bytes at offset %d are outside the plain size of %d", len(dst), off, x.Size())
	}
	s := segmentReaders.Get().(*segmentReader)
	defer segmentReaders.Put(s)

	for len(dst) > 0 {
		after, _ := slices.BinarySearch(x.starts, off+1)
		number := after - 1
		part := dst[:min(int64(len(dst)), x.starts[after]-off)]
		base := segmentOffset(number)
		if s.load(io.NewSectionReader(r, base, x.streamEnd-base), number); s.err != nil {
			return s.err
		}
		if crc32.ChecksumIEEE(s.src) != x.checksums[number] || !s.extract(part, int(off-x.starts[number])) {
			return &CorruptError{base, faultChanged}
		}
		dst, off = dst[len(part):], off+int64(len(part))
	}
	return nil
}

// extract fills dst with the loaded segment's plain bytes at off, and reports
// whether it has that many.
func (s *segmentReader) extract(dst []byte, off int) bool {
	end := off + len(dst)
	// Decoding stops at a whole phrase, so it needs room for the longest.
	if end <= windowBytes-segmentPairs {
		c, _ := s.outline.starts.decode(s.window[:end+segmentPairs], s.src)
		copy(dst, s.window[off:end])
		return c.out >= end
	}
	if c, _ := s.outline.scan(s.src); c.out < end {
		return false
	}
	s.outline.fill(dst, off)
	return true
}

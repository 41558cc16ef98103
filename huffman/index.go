package huffman

import (
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"
)

// spanBytes is the plain distance between checkpoints.
const spanBytes = 128 << 10

// An Index gives random access to the plain bytes of a classic file. Codes have
// no fixed places, so the first read of an offset decodes all before it, and
// leaves a checkpoint after every span. It is safe for concurrent use.
type Index struct {
	interiors  [][2]node // of the tree. Its table is many times larger, and is kept by a spanReader.
	plainSize  int64
	storedSize int64

	exploring   sync.Mutex // held while decoding the first unknown span; taken before mu
	mu          sync.Mutex
	checkpoints []checkpoint // one more than there are known spans; only appended to
}

// A checkpoint is the start of a span.
type checkpoint struct {
	bit      int64  // its offset in the file
	checksum uint32 // of the plain bytes of the span before it
}

type spanReader struct {
	table table // of the last file that it read
	codes codeReader
	plain [spanBytes]byte
}

var spanReaders = sync.Pool{New: func() any { return new(spanReader) }}

// NewIndex reads the header and tree of a classic file of the given stored size.
// If they are invalid, or promise more bytes than the rest of the file could
// hold, it gives a [*CorruptError].
func NewIndex(r io.ReaderAt, size int64) (*Index, error) {
	var p preamble
	if err := p.read(io.NewSectionReader(r, 0, max(size, 0))); err != nil {
		return nil, err
	}
	x := &Index{interiors: slices.Clone(p.tree.children[:p.tree.interiors]), plainSize: p.plainSize, storedSize: size}
	s := x.newSpanReader()
	defer spanReaders.Put(s)
	if p.plainSize > 8*min(size-p.length(), maxPlainSize)/int64(s.table.shortest) {
		return nil, &CorruptError{size, faultTruncated}
	}
	x.checkpoints = []checkpoint{{bit: 8 * p.length()}}
	return x, nil
}

// newSpanReader takes one from spanReaders, and gives it this file's table.
func (x *Index) newSpanReader() *spanReader {
	s := spanReaders.Get().(*spanReader)
	t := &s.table.tree
	if isBuilt := s.table.shortest > 0; !isBuilt || !slices.Equal(t.children[:t.interiors], x.interiors) {
		t.interiors = copy(t.children[:], x.interiors)
		s.table.build()
	}
	return s
}

// Size returns the plain size.
func (x *Index) Size() int64 { return x.plainSize }

// ReadAt fills dst with the plain bytes at off, a range that must lie within
// Size, from r, the file that was indexed. It gives a [*CorruptError] if the
// file is truncated, or if a part that was decoded before has changed.
func (x *Index) ReadAt(r io.ReaderAt, dst []byte, off int64) error {
	if off < 0 || int64(len(dst)) > x.plainSize-off {
		return fmt.Errorf("huffman: %d bytes at offset %d are outside the plain size of %d", len(dst), off, x.plainSize)
	}
	s := x.newSpanReader()
	defer spanReaders.Put(s)

	for len(dst) > 0 {
		plain, err := x.readSpan(s, r, int(off/spanBytes))
		if err != nil {
			return err
		}
		n := copy(dst, plain[off%spanBytes:])
		dst, off = dst[n:], off+int64(n)
	}
	return nil
}

func (x *Index) known() []checkpoint {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.checkpoints
}

// readSpan returns the plain bytes of the numbered span, held in s.
func (x *Index) readSpan(s *spanReader, r io.ReaderAt, number int) ([]byte, error) {
	for len(x.known()) <= number+1 {
		if plain, err := x.explore(s, r, number); plain != nil || err != nil {
			return plain, err
		}
	}
	known := x.known()
	start, end := known[number], known[number+1]
	plain, found, err := x.decodeSpan(s, r, number, start, (end.bit+7)/8)
	if err == nil && found != end {
		err = &CorruptError{start.bit / 8, faultChanged}
	}
	return plain, err
}

// explore decodes the first unknown span, unless wanted has become known.
// It returns the bytes only if they are those of wanted.
func (x *Index) explore(s *spanReader, r io.ReaderAt, wanted int) ([]byte, error) {
	x.exploring.Lock()
	defer x.exploring.Unlock()
	known := x.known()
	number := len(known) - 1
	if number > wanted {
		return nil, nil
	}
	plain, end, err := x.decodeSpan(s, r, number, known[number], x.storedSize)
	if err != nil {
		return nil, err
	}
	x.mu.Lock()
	x.checkpoints = append(known, end)
	x.mu.Unlock()
	if number < wanted {
		return nil, nil
	}
	return plain, nil
}

// decodeSpan reads nothing from file offset limit on.
func (x *Index) decodeSpan(s *spanReader, r io.ReaderAt, number int, start checkpoint, limit int64) ([]byte, checkpoint, error) {
	s.codes.reset(io.NewSectionReader(r, start.bit/8, limit-start.bit/8), start.bit)
	plain := s.plain[:min(spanBytes, x.plainSize-int64(number)*spanBytes)]
	_, err := s.codes.read(&s.table, plain)
	s.codes.src = nil // the pool must not keep the file alive
	return plain, checkpoint{s.codes.offset(), crc32.ChecksumIEEE(plain)}, err
}

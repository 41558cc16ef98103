package bundle

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"math"

	"lz78fs/store"
)

const (
	// maxListedPath keeps a longer path out of the list.
	maxListedPath = 64 << 10
	// fullListLength ends a bundle. One more file of MaxRuns runs still fits in maxListLength.
	fullListLength = 8 << 20
	maxListLength  = 64 << 20
)

// Holding is an entry of a salvage list: a file as it was when it was archived.
// Its Runs may lie in older bundles too. A file that spans bundles has a Holding in each, with a part of its runs.
type Holding struct {
	Path string
	Size int64
	Runs []Run
}

// Holdings reads a bundle's salvage list from the blob alone. An error is its last item.
func Holdings(s *store.Store, blob store.Backing) iter.Seq2[Holding, error] {
	return func(yield func(Holding, error) bool) {
		file, err := s.Open(blob, store.FileOptions{})
		if err != nil {
			yield(Holding{}, err)
			return
		}
		defer func() { _ = file.Close() }() // nothing was written
		f, err := readFooter(file)
		if err != nil {
			yield(Holding{}, err)
			return
		}
		readList(file, f)(yield)
	}
}

// listState is what an entry is coded against.
type listState struct {
	number   uint64
	path     string
	ownEnd   int64 // the furthest end of a run in this bundle, where the next new piece starts
	olderEnd int64 // the end of the last run in an older one
}

func (s *listState) expectedOffset(bundle uint64) int64 {
	if bundle == s.number {
		return s.ownEnd
	}
	return s.olderEnd
}

func (s *listState) pass(r Run) {
	if end := r.Offset + r.Length; r.Bundle == s.number {
		s.ownEnd = max(s.ownEnd, end)
	} else {
		s.olderEnd = end
	}
}

type listEncoder struct {
	listState
	encoded []byte
}

func newListEncoder(number uint64) listEncoder {
	return listEncoder{listState: listState{number: number}}
}

func (l *listEncoder) add(h Holding) {
	if len(h.Runs) == 0 || len(h.Path) > maxListedPath {
		return
	}
	prefix, suffix := sharedEnds(l.path, h.Path)
	middle := h.Path[prefix : len(h.Path)-suffix]
	l.put(uint64(prefix), uint64(suffix), uint64(len(middle)))
	l.encoded, l.path = append(l.encoded, middle...), h.Path
	l.put(uint64(h.Size), uint64(len(h.Runs)))
	end := int64(0)
	for _, r := range h.Runs {
		gap := r.At - end
		end = r.At + r.Length
		// Each number is zero for a file that is stored whole, after the one before it.
		l.put(uint64(gap), uint64(r.Length%(h.Size-r.At)), l.number-r.Bundle, zigzag(r.Offset-l.expectedOffset(r.Bundle)))
		l.pass(r)
	}
}

func (l *listEncoder) put(numbers ...uint64) {
	for _, n := range numbers {
		l.encoded = binary.AppendUvarint(l.encoded, n)
	}
}

// sharedEnds returns the lengths of a common prefix and a common suffix that do not overlap.
func sharedEnds(a, b string) (prefix, suffix int) {
	shorter := min(len(a), len(b))
	for prefix < shorter && a[prefix] == b[prefix] {
		prefix++
	}
	for prefix+suffix < shorter && a[len(a)-1-suffix] == b[len(b)-1-suffix] {
		suffix++
	}
	return prefix, suffix
}

func zigzag(n int64) uint64   { return uint64(n<<1 ^ n>>63) }
func unzigzag(n uint64) int64 { return int64(n>>1) ^ -int64(n&1) }

type listDecoder struct {
	listState
	piecesEnd int64
	in        *bufio.Reader
	err       error // the first; every later number is zero
}

func readList(c content, f footer) iter.Seq2[Holding, error] {
	return func(yield func(Holding, error) bool) {
		in := bufio.NewReader(io.NewSectionReader(c, f.list.Offset, f.list.Length))
		d := listDecoder{listState: listState{number: f.number}, piecesEnd: f.piecesEnd, in: in}
		for {
			if _, err := in.Peek(1); errors.Is(err, io.EOF) {
				return
			}
			h := d.holding()
			if d.err != nil {
				yield(Holding{}, d.err)
				return
			}
			if !yield(h, nil) {
				return
			}
		}
	}
}

func (d *listDecoder) require(condition bool) {
	if !condition && d.err == nil {
		d.err = malformed("salvage list")
	}
}

// noteRead follows a read that may have met the end of the list.
func (d *listDecoder) noteRead(err error) {
	if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		d.err = cmp.Or(d.err, err)
	}
}

func (d *listDecoder) upTo(limit uint64) uint64 {
	ahead, err := d.in.Peek(binary.MaxVarintLen64)
	d.noteRead(err)
	value, n := binary.Uvarint(ahead)
	if d.require(n > 0 && value <= limit); d.err != nil {
		return 0
	}
	_, _ = d.in.Discard(n) // it was peeked
	return value
}

func (d *listDecoder) length(limit int64) int64 { return int64(d.upTo(uint64(limit))) }

func (d *listDecoder) holding() Holding {
	last := int64(len(d.path))
	prefix := d.length(last)
	suffix := d.length(last - prefix)
	middle := make([]byte, d.length(maxListedPath-prefix-suffix))
	_, err := io.ReadFull(d.in, middle)
	d.noteRead(err)
	d.path = d.path[:prefix] + string(middle) + d.path[last-suffix:]

	h := Holding{Path: d.path, Size: d.length(math.MaxInt64)}
	count := d.length(MaxRuns)
	d.require(count > 0)
	for end := int64(0); int64(len(h.Runs)) < count && d.err == nil; {
		r := d.run(end, h.Size)
		h.Runs, end = append(h.Runs, r), r.At+r.Length
	}
	return h
}

func (d *listDecoder) run(lastEnd, size int64) (r Run) {
	r.At = lastEnd + d.length(size-lastEnd)
	r.Length = cmp.Or(d.length(size-r.At), size-r.At)
	r.Bundle = d.number - d.upTo(d.number-1)
	r.Offset = d.expectedOffset(r.Bundle) + unzigzag(d.upTo(2*MaxContent))
	limit := int64(MaxContent)
	if r.Bundle == d.number {
		limit = d.piecesEnd
	}
	d.require(r.Length > 0 && r.Offset >= 0 && r.Length <= limit-r.Offset)
	d.pass(r)
	return r
}

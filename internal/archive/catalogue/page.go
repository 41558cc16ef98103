package catalogue

import (
	"encoding/binary"
	"errors"
	"sort"
)

const (
	maxPage    = MaxValue + 64<<10
	maxRecords = 8192 // in a page
	maxLevel   = 32
	refSize    = 28
)

var errBadPage = errors.New("it is malformed")

// pageRef says where a page lies in the plain content of a catalogue file. The zero value is an empty tree.
type pageRef struct {
	file, offset uint64
	length       uint32
	checksum     uint64
}

func (r pageRef) appendTo(b []byte) []byte {
	return le.AppendUint64(le.AppendUint32(le.AppendUint64(le.AppendUint64(b, r.file), r.offset), r.length), r.checksum)
}

func parseRef(b []byte) pageRef {
	return pageRef{le.Uint64(b), le.Uint64(b[8:]), le.Uint32(b[16:]), le.Uint64(b[20:])}
}

// page is a parsed node of the tree, and never changes. A leaf has level 0. In a branch,
// each key is the first one of a child, and its value is the reference to that child.
type page struct {
	level  int
	keys   string
	values []byte
	// Record i lies from starts[i] to starts[i+1].
	starts []position
}

type position struct{ key, value uint32 }

// emptyLeaf stands for an empty tree. No stored page is empty.
var emptyLeaf = &page{starts: make([]position, 1)}

func (p *page) count() int       { return len(p.starts) - 1 }
func (p *page) key(i int) string { return p.keys[p.starts[i].key:p.starts[i+1].key] }
func (p *page) memory() int      { return len(p.keys) + cap(p.values) + 8*len(p.starts) + 256 }

func (p *page) value(i int) []byte {
	end := p.starts[i+1].value
	return p.values[p.starts[i].value:end:end]
}

// search returns the number of records before key.
func (p *page) search(key string) int {
	return sort.Search(p.count(), func(i int) bool { return p.key(i) >= key })
}

func sharedPrefix(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// appendPage encodes sorted records. Like fields lie together, where the codec finds what they share.
func (e *pageEncoder) appendPage(b []byte, level int, records []Record) []byte {
	b = binary.AppendUvarint(append(b, byte(level)), uint64(len(records)))
	shared := make([]int, len(records))
	for i := 1; i < len(records); i++ {
		shared[i] = sharedPrefix(records[i-1].Key, records[i].Key)
	}
	for _, length := range shared {
		b = binary.AppendUvarint(b, uint64(length))
	}
	for i, r := range records {
		b = binary.AppendUvarint(b, uint64(len(r.Key)-shared[i]))
	}
	for i, r := range records {
		b = append(b, r.Key[shared[i]:]...)
	}
	return e.appendValues(b, records)
}

func parsePage(b []byte) (*page, error) {
	d := decoder{rest: b}
	p := &page{level: d.uvarint(maxLevel)}
	shared := make([]int, d.uvarint(min(maxRecords, len(b)/4)))
	for i := range shared {
		shared[i] = d.uvarint(MaxKey)
	}
	p.starts = make([]position, len(shared)+1)
	for i, length := range shared {
		p.starts[i+1].key = p.starts[i].key + uint32(length+d.uvarint(MaxKey-length))
	}
	if d.failed || len(shared) == 0 || !p.parseKeys(&d, shared) || !p.parseValues(&d) {
		return nil, errBadPage
	}
	return p, nil
}

// parseKeys reports whether the keys are all there, and rise.
func (p *page) parseKeys(d *decoder, shared []int) bool {
	keys := make([]byte, 0, p.starts[len(shared)].key)
	var previous []byte
	for i, length := range shared {
		suffix := d.bytes(int(p.starts[i+1].key-p.starts[i].key) - length)
		if d.failed || length > len(previous) || i > 0 && string(suffix) <= string(previous[length:]) {
			return false
		}
		keys = append(append(keys, previous[:length]...), suffix...)
		previous = keys[p.starts[i].key:]
	}
	p.keys = string(keys)
	return true
}

package huffman

import "encoding/binary"

const (
	lookupBits = 12
	lookupMask = 1<<lookupBits - 1

	entrySymbols = 3
)

// An entry tells what the next lookupBits bits start with: the symbols of up to
// three whole codes in its low bytes, and their tally in the top one. It is 0
// where the first code is longer.
type entry uint32

func (e entry) tally() tally { return tally(e >> 24) }

// A tally is a number of codes above six bits that hold their total length.
// Four of them can be added without the length overflowing.
type tally uint

func (t tally) length() uint { return uint(t & 63) }
func (t tally) count() uint  { return uint(t >> 6) }

// A table decodes the codes of one tree.
type table struct {
	tree     tree
	depths   [2 * symbolCount]uint8
	shortest int // the length of its shortest code
	entries  [1 << lookupBits]entry
}

func (t *table) build() {
	t.depths, t.shortest = t.tree.depths(), symbolCount
	for _, depth := range t.depths[:symbolCount] {
		if depth > 0 {
			t.shortest = min(t.shortest, int(depth))
		}
	}
	t.fill(t.tree.root(), 0, 0, 0)
}

// fill sets the entries of all bits that start with prefix, which is depth bits
// long and leads through the codes in found to node n.
func (t *table) fill(n node, prefix, depth uint, found entry) {
	if n.isLeaf() {
		count := found.tally().count()
		found = found&0xffffff | entry(n)<<(8*count) | entry((count+1)<<6|depth)<<24
		n = t.tree.root()
	}
	if depth < lookupBits && found.tally().count() < entrySymbols {
		t.fill(t.tree.child(n, 0), prefix, depth+1, found)
		t.fill(t.tree.child(n, 1), prefix|1<<depth, depth+1, found)
		return
	}
	for i := prefix; i < 1<<lookupBits; i += 1 << depth {
		t.entries[i] = found
	}
}

// symbolAt decodes the code at a bit offset of src, and returns the offset
// after it. It fails if src ends first.
func (t *table) symbolAt(src []byte, bit int) (symbol byte, end int, ok bool) {
	if at := bit >> 3; at+4 <= len(src) {
		if e := t.entries[binary.LittleEndian.Uint32(src[at:at+4])>>(bit&7)&lookupMask]; e != 0 {
			symbol = byte(e)
			return symbol, bit + int(t.depths[symbol]), true
		}
	}
	return t.walk(src, bit)
}

// walk is symbolAt for any code, a bit at a time.
func (t *table) walk(src []byte, bit int) (symbol byte, end int, ok bool) {
	at := t.tree.root()
	for end = bit; !at.isLeaf(); end++ {
		if end>>3 >= len(src) {
			return 0, bit, false
		}
		at = t.tree.child(at, uint(src[end>>3]>>(end&7)))
	}
	return byte(at), end, true
}

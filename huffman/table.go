package huffman

const (
	lookupBits = 12
	lookupMask = 1<<lookupBits - 1

	entrySymbols = 3
)

// An entry tells what the next lookupBits bits start with: in its low six bits
// the length of up to three whole codes, in the next two their number, and
// above that their symbols. It is 0 where the first code is longer.
type entry uint32

func (e entry) length() uint    { return uint(e & 63) }
func (e entry) count() int      { return int(byte(e) >> 6) }
func (e entry) symbols() uint32 { return uint32(e >> 8) }

// A table decodes the codes of one tree.
type table struct {
	tree     tree
	shortest int // the length of its shortest code
	entries  [1 << lookupBits]entry
}

func (t *table) build() {
	t.shortest = t.tree.shortestCode()
	t.fill(t.tree.root(), 0, 0, 0)
}

// fill sets the entries of all bits that start with prefix, which is depth bits
// long and leads through the codes in found to node n.
func (t *table) fill(n node, prefix, depth uint, found entry) {
	if n.isLeaf() {
		count := found.count()
		found = found&^0xff | entry(n)<<(8+8*count) | entry(count+1)<<6 | entry(depth)
		n = t.tree.root()
	}
	if depth < lookupBits && found.count() < entrySymbols {
		t.fill(t.tree.child(n, 0), prefix, depth+1, found)
		t.fill(t.tree.child(n, 1), prefix|1<<depth, depth+1, found)
		return
	}
	for i := prefix; i < 1<<lookupBits; i += 1 << depth {
		t.entries[i] = found
	}
}

// symbolAt follows the tree through the code at a bit offset of src, and returns
// the offset after it. It fails if src ends first.
func (t *table) symbolAt(src []byte, bit int) (symbol byte, end int, ok bool) {
	at := t.tree.root()
	for end = bit; !at.isLeaf(); end++ {
		if end>>3 >= len(src) {
			return 0, bit, false
		}
		at = t.tree.child(at, uint(src[end>>3]>>(end&7)))
	}
	return byte(at), end, true
}

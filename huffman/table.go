package huffman

import "encoding/binary"

const (
	lookupBits = 12
	lookupMask = 1<<lookupBits - 1

	// A round is four lookups, which need no more bits than one load brings.
	// It yields up to roundSymbols, and its last store reaches one byte further.
	roundSymbols = 4 * entrySymbols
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
	tree    tree
	entries [1 << lookupBits]entry
}

func (t *table) build() { t.fill(t.tree.root(), 0, 0, 0) }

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

// decode fills dst from the codes at the given bit offset of src, or as much of
// it as src has whole codes for. It returns that length and the offset after it.
func (t *table) decode(dst, src []byte, bit int) (n, end int) {
	for {
		if n, bit = t.decodeRounds(dst, src, n, bit); n == len(dst) {
			return n, bit
		}
		at, end := t.tree.root(), bit
		for ; !at.isLeaf(); end++ {
			if end/8 >= len(src) {
				return n, bit
			}
			at = t.tree.child(at, uint(src[end/8]>>(end%8)))
		}
		dst[n] = byte(at)
		n, bit = n+1, end
	}
}

// decodeRounds is the inner loop of decode. It stops at a long code, and near
// the end of either slice.
func (t *table) decodeRounds(dst, src []byte, n, bit int) (int, int) {
	for n+16 <= len(dst) && bit>>3+8 <= len(src) {
		word := binary.LittleEndian.Uint64(src[bit>>3:bit>>3+8]) >> (bit & 7)
		out := (*[16]byte)(dst[n : n+16])

		// A long code's entry consumes nothing, so the later lookups repeat it.
		a := t.entries[word&lookupMask]
		word >>= a.length()
		b := t.entries[word&lookupMask]
		word >>= b.length()
		c := t.entries[word&lookupMask]
		word >>= c.length()
		d := t.entries[word&lookupMask]

		binary.LittleEndian.PutUint32(out[:], a.symbols())
		binary.LittleEndian.PutUint32(out[a.count():], b.symbols())
		binary.LittleEndian.PutUint32(out[a.count()+b.count():], c.symbols())
		binary.LittleEndian.PutUint32(out[a.count()+b.count()+c.count():], d.symbols())
		n += a.count() + b.count() + c.count() + d.count()
		bit += int(a.length() + b.length() + c.length() + d.length())
		if d == 0 {
			break
		}
	}
	return n, bit
}

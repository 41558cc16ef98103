// Package huffman implements the classic Huffman coding and the file that holds it.
//
// [Encoder] and [Decoder] work on blocks in memory: the size of the tree dump
// as a little-endian uint16, the dump, and the coded bits. [Writer], [Reader]
// and [Index] work on classic files, header included.
package huffman

import "slices"

const (
	symbolCount = 256

	leafMark     = 'L'
	interiorMark = 'I'
	maxDumpBytes = 3*symbolCount - 1

	// maxPlainSize leaves room beside a count for its symbol, and keeps codes under 128 bits.
	maxPlainSize = 1<<56 - 1
)

// A node is a leaf, numbered by its symbol, or an interior node, numbered from symbolCount.
type node uint16

func (n node) isLeaf() bool { return n < symbolCount }

// A tree lists its interior nodes, children before parents, so the last is the root.
type tree struct {
	children  [symbolCount][2]node
	interiors int
}

func (t *tree) root() node { return node(symbolCount + t.interiors - 1) }

func (t *tree) child(n node, bit uint) node { return t.children[byte(n)][bit&1] }

// join adds the parent of two nodes.
func (t *tree) join(left, right node) node {
	t.children[t.interiors] = [2]node{left, right}
	t.interiors++
	return t.root()
}

// build makes the tree that the classic encoder makes for counts.
func (t *tree) build(counts *[symbolCount]uint64) {
	var keys [symbolCount]uint64
	leaves := keys[:0]
	for symbol, count := range counts {
		if count == 0 && symbol <= 1 {
			count = 1
		}
		if count > 0 {
			leaves = append(leaves, count<<8|uint64(symbol))
		}
	}
	slices.Sort(leaves)

	// Parents are made in order of weight, so they form a second sorted queue.
	// A leaf wins a tie, having been queued first.
	var weights [symbolCount]uint64
	joined := 0
	take := func() (node, uint64) {
		if len(leaves) > 0 && (joined == t.interiors || leaves[0]>>8 <= weights[joined]) {
			key := leaves[0]
			leaves = leaves[1:]
			return node(byte(key)), key >> 8
		}
		joined++
		return node(symbolCount + joined - 1), weights[joined-1]
	}
	t.interiors = 0
	for range len(leaves) - 1 {
		left, leftWeight := take()
		right, rightWeight := take()
		weights[t.interiors] = leftWeight + rightWeight
		t.join(left, right)
	}
}

// depths returns the level of each node, which for a leaf is the length of its
// code, or 0 for a symbol that the tree lacks.
func (t *tree) depths() (depths [2 * symbolCount]uint8) {
	for i := t.interiors - 1; i >= 0; i-- {
		for _, child := range t.children[i] {
			depths[child] = depths[symbolCount+i] + 1
		}
	}
	return depths
}

// codedLen is the number of bytes that the codes of the counted symbols take.
func (t *tree) codedLen(counts *[symbolCount]uint64) int64 {
	depths := t.depths()
	var bits uint64
	for symbol, count := range counts {
		bits += count * uint64(depths[symbol])
	}
	return int64((bits + 7) / 8)
}

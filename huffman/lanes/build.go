package lanes

import "slices"

// A builder finds the lengths of a Huffman code.
type builder struct {
	leaves  [256 + 1]uint32 // count<<8 | symbol, in rising order, and then a sentinel
	spare   [256]uint32
	weights [256]uint32 // of the interior nodes, in the order of their making
	parents [256]uint8
}

// build gives c a complete code for the counted bytes, of which there are at
// least two kinds and under 1<<24 in all. It returns the bits that they take.
func (b *builder) build(c *code, counts *Counts) (total uint) {
	n := 0
	for symbol, count := range counts {
		b.leaves[n] = count<<8 | uint32(symbol)
		if count > 0 {
			n++
		}
	}
	leaves := b.leaves[:n]
	b.sort(leaves)
	*c = code{perLength: b.limitedDepths(n)}
	for length := maxCodeLen; length > 0; length-- {
		for _, leaf := range leaves[:c.perLength[length]] {
			c.lengths[byte(leaf)] = uint8(length)
			total += uint(leaf>>8) * uint(length)
		}
		leaves = leaves[c.perLength[length]:]
	}
	return total
}

// sort places the many rare symbols by counting, and compares only the rest.
func (b *builder) sort(leaves []uint32) {
	const common = 127
	var next [common + 1]uint16
	for _, leaf := range leaves {
		next[min(leaf>>8, common)]++
	}
	start := uint16(0)
	for i, count := range next {
		next[i], start = start, start+count
	}
	rare := next[common]
	for _, leaf := range b.spare[:copy(b.spare[:], leaves)] {
		slot := &next[min(leaf>>8, common)]
		leaves[*slot] = leaf
		*slot++
	}
	slices.Sort(leaves[rare:])
}

// limitedDepths returns how many of the n leaves get each code length.
func (b *builder) limitedDepths(n int) (perLength [maxCodeLen + 1]int) {
	// Parents are made in order of weight, so they form a second sorted queue.
	const never = 1<<32 - 1
	b.leaves[n] = never
	leaf, joined := 0, uint8(0)
	for made := range uint8(n - 1) {
		b.weights[made] = never
		var sum uint32
		for range 2 {
			if weight := b.leaves[leaf] >> 8; weight <= b.weights[joined] && leaf < n {
				sum += weight
				leaf++
			} else {
				sum += b.weights[joined]
				b.parents[joined] = made
				joined++
			}
		}
		b.weights[made] = sum
	}

	// Each interior node turns a leaf into two deeper ones.
	var depths [256]uint8
	perLength[1] = 2
	excess := 0
	for i := n - 3; i >= 0; i-- {
		depths[i] = depths[b.parents[i]] + 1
		if depth := depths[i]; depth < maxCodeLen {
			perLength[depth]--
			perLength[depth+1] += 2
		} else {
			excess++
		}
	}
	// A node that is too deep splits the deepest leaf that still can be.
	for range excess {
		depth := maxCodeLen - 1
		for perLength[depth] == 0 {
			depth--
		}
		perLength[depth]--
		perLength[depth+1] += 2
	}
	return perLength
}

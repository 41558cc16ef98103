package lanes

import "math/bits"

const (
	// codeSpace is what the shares of a complete code add up to.
	codeSpace = 1 << maxCodeLen
	// maxTableLen bounds the bytes of a written table: no symbol takes over 16 bits.
	maxTableLen = 2 * 256
)

// A code is a canonical prefix code, known by its lengths.
type code struct {
	lengths   [256]uint8 // 0 for a symbol that has no code
	perLength [maxCodeLen + 1]int
}

// firstPrevious is what a table's first length is compared with.
const firstPrevious = 6

// write lists the groups of neighbouring symbols that have a code.
func (c *code) write(w *bitWriter) {
	previous := firstPrevious
	for symbol, last := 0, -1; symbol < len(c.lengths); symbol++ {
		end := symbol
		for end < len(c.lengths) && c.lengths[end] > 0 {
			end++
		}
		if end == symbol {
			continue
		}
		w.writeGamma(uint(symbol - last))
		w.writeGamma(uint(end - symbol))
		for _, length := range c.lengths[symbol:end] {
			step := int(length) - previous
			folded := uint(step<<1 ^ step>>7)
			w.writeSplit(folded>>1, folded, 1)
			previous = int(length)
		}
		symbol, last = end, end
	}
}

// A sortedCode also lists its symbols in the order of their code words.
type sortedCode struct {
	code
	byLength [maxCodeLen + 1][256]byte
}

// read is the inverse of write. The table ends with the group that completes the code.
func (c *sortedCode) read(r *bitReader) bool {
	c.code = code{}
	previous := firstPrevious
	space := 0
	for last := -1; space < codeSpace; {
		symbol := last + int(r.readGamma())
		last = symbol + int(r.readGamma())
		if last > len(c.lengths) {
			return false
		}
		for symbol < last {
			const lengthsPerWord = 4
			word, used := peek(r.src, r.bit), uint(0)
			for end := min(last, symbol+lengthsPerWord); symbol < end; symbol++ {
				zeros := uint(bits.TrailingZeros64(word|1<<maxCodeLen)) & 15
				length := previous + (int(zeros) ^ -int(word>>zeros>>1&1))
				if length < 1 || length > maxCodeLen {
					r.bit += used + zeros + 2
					return false
				}
				word, used = word>>(zeros+2), used+zeros+2
				c.lengths[byte(symbol)] = uint8(length)
				c.byLength[length][byte(c.perLength[length])] = byte(symbol)
				c.perLength[length]++
				space += int(shares[length])
				previous = length
			}
			r.bit += used
		}
	}
	return space == codeSpace
}

// shares is how much of codeSpace a code of each length takes.
var shares = [16]uint16{0, 1024, 512, 256, 128, 64, 32, 16, 8, 4, 2, 1}

// wire turns a code word, given as the sum of the shares before it, into bits in the order of writing.
func wire(space uint16) uint16 { return bits.Reverse16(space << (16 - maxCodeLen)) }

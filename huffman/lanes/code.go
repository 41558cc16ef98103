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
	lengths [256]uint8 // 0 for a symbol that has no code
}

// A forecast is four times the length expected of a table's next code.
type forecast uint

const firstForecast forecast = 4 * 6

func (f forecast) length() int { return int(f+2) / 4 }

func (f forecast) after(length int) forecast { return f/2 + 2*forecast(length) }

// write lists the groups of neighbouring symbols that have a code.
func (c *code) write(w *bitWriter) {
	expected := firstForecast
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
			miss := int(length) - expected.length()
			folded := uint(miss<<1 ^ miss>>63)
			w.writeSplit(folded>>1, folded, 1)
			expected = expected.after(int(length))
		}
		symbol, last = end, end
	}
}

// read is the inverse of write. The table ends with the group that completes the code.
func (c *code) read(r *bitReader) bool {
	*c = code{}
	expected := firstForecast
	space := 0
	for last := -1; space < codeSpace; {
		symbol := last + int(r.readGamma())
		last = symbol + int(r.readGamma())
		if last > len(c.lengths) {
			return false
		}
		for bit := r.bit; symbol < last; symbol++ {
			word := peek(r.src, bit)
			zeros := uint(bits.TrailingZeros64(word|1<<maxCodeLen)) & 15
			length := expected.length() + (int(zeros) ^ -int(word>>zeros>>1&1))
			bit += zeros + 2
			if r.bit = bit; length < 1 || length > maxCodeLen {
				return false
			}
			c.lengths[symbol] = uint8(length)
			space += codeSpace >> length
			expected = expected.after(length)
		}
	}
	return space == codeSpace
}

// ordered is a code's symbols in the order of their code words.
type ordered struct {
	symbols [256]byte
	ends    [16]uint16 // of the symbols of each length
}

func (c *code) order(o *ordered) {
	o.ends = [16]uint16{}
	for _, length := range &c.lengths {
		if length > 0 {
			o.ends[length&15]++
		}
	}
	start := uint16(0)
	for length, count := range o.ends {
		o.ends[length], start = start, start+count
	}
	for symbol, length := range &c.lengths {
		if length > 0 {
			o.symbols[byte(o.ends[length&15])] = byte(symbol)
			o.ends[length&15]++
		}
	}
}

func (o *ordered) ofLength(length int) []byte { return o.symbols[o.ends[length-1]:o.ends[length]] }

// wire turns a code word, given as the sum of the shares before it, into bits in the order of writing.
func wire(space uint16) uint16 { return bits.Reverse16(space << (16 - maxCodeLen)) }

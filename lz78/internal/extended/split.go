package extended

import (
	"encoding/binary"
	"math/bits"
)

// streams holds a block's pairs as they are stored, but for the Huffman coding.
type streams struct {
	heads, lengths []byte // one for each pair
	extras         []byte
	lowBits        []byte // of the numbers
}

// split fills the streams from the pairs of a block that has that many symbols.
func (s *streams) split(pairs []pair, symbols int) {
	heads, lengths := sized(s.heads, len(pairs)), sized(s.lengths, len(pairs))
	lowBits := sized(s.lowBits, len(pairs)*positionBits/8+8)
	widths := lowWidthsFor(symbols + len(pairs))
	s.extras = s.extras[:0]
	var pending, bit uint32
	for i, p := range pairs {
		run, length := p.run, p.length-minLength
		if run >= longRun {
			s.addExtra(run - longRun)
			run = longRun
		}
		if length >= longLength {
			s.addExtra(length - longLength)
			length = longLength
		}
		class := byte(bits.Len32(min(p.number+1, 1<<lastClass)|1) - 1)
		heads[i], lengths[i] = class<<runBits|byte(run), byte(length)

		width := uint32(widths[class&lastClass])
		pending |= (p.number - firstOfClass(class)) << (bit & 7)
		binary.LittleEndian.PutUint32(lowBits[bit>>3:bit>>3+4], pending)
		pending >>= (bit&7 + width) & 24
		bit += width
	}
	s.heads, s.lengths, s.lowBits = heads, lengths, lowBits[:(bit+7)/8]
}

func (s *streams) addExtra(extra uint32) {
	if extra < longExtra {
		s.extras = append(s.extras, byte(extra))
		return
	}
	extra -= longExtra
	s.extras = append(s.extras, longExtra, byte(extra), byte(extra>>8), byte(extra>>16))
}

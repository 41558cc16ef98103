package extended

import (
	"encoding/binary"
	"io"
	"math/bits"
)

// streams holds a block's pairs as they are stored, but for the Huffman coding.
type streams struct {
	heads, lengths []byte // one for each pair
	extras         []byte
	lowBits        []byte // of the numbers
}

// split fills the streams from pairs.
func (s *streams) split(pairs []pair) {
	heads, lengths := sized(s.heads, len(pairs)), sized(s.lengths, len(pairs))
	lowBits := sized(s.lowBits, 2*len(pairs)+8)
	s.extras = s.extras[:0]
	var pending uint64
	var bit uint
	for i, p := range pairs {
		run, length := p.run-1, p.length-1
		if run >= longRun {
			s.addExtra(run - longRun)
			run = longRun
		}
		if length >= longLength {
			s.addExtra(length - longLength)
			length = longLength
		}
		class := uint(bits.Len32(p.number<<1|1)) - 1
		heads[i], lengths[i] = byte(class<<runBits)|byte(run), byte(length)

		width := uint(lowWidths[class&15])
		pending |= uint64(p.number&^(1<<(width&31))) << (bit & 7)
		binary.LittleEndian.PutUint32(lowBits[bit>>3:bit>>3+4], uint32(pending))
		pending >>= (bit&7 + width) & 56
		bit += width
	}
	s.heads, s.lengths, s.lowBits = heads, lengths, lowBits[:(bit+7)/8]
}

// lowWidths is the number of low bits, by the bit length of a number.
var lowWidths = [16]uint8{0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14}

func (s *streams) addExtra(extra uint32) {
	if extra < longExtra {
		s.extras = append(s.extras, byte(extra))
		return
	}
	extra -= longExtra
	s.extras = append(s.extras, longExtra, byte(extra), byte(extra>>8), byte(extra>>16))
}

// A joinCursor counts what the pairs so far have used.
type joinCursor struct {
	pair, extra, bit int
	symbol, copied   int
}

// join is the inverse of split. It checks that the streams are used up, and that
// the pairs and the symbols make plainLen bytes. It returns how many symbols
// are in the pairs' runs.
//
// gaps has a zero for each symbol. Where a copy follows one, it gets the copy's length.
func (s *streams) join(pairs []pair, gaps []uint32, plainLen int) (inRuns int, err error) {
	var c joinCursor
	for c.pair < len(pairs) {
		if joinPairs(s, &c, pairs, gaps); c.pair < len(pairs) {
			if err := s.joinOne(&c, pairs, gaps); err != nil {
				return 0, err
			}
		}
	}
	switch used := (c.bit + 7) / 8; {
	case used > len(s.lowBits):
		return 0, io.ErrUnexpectedEOF
	case used < len(s.lowBits) || c.bit%8 > 0 && s.lowBits[used-1]>>(c.bit%8) != 0:
		return 0, errTooLong
	case c.extra != len(s.extras):
		return 0, errExtras
	case c.copied != plainLen-len(gaps):
		return 0, errLength
	}
	return c.symbol, nil
}

// joinOne takes any pair, however long, and however near the end of a stream.
func (s *streams) joinOne(c *joinCursor, pairs []pair, gaps []uint32) error {
	head := s.heads[c.pair]
	run, runOK := s.withExtra(c, head&longRun, longRun)
	length, lengthOK := s.withExtra(c, s.lengths[c.pair], longLength)
	if !runOK || !lengthOK {
		return errExtras
	}
	c.symbol += run
	c.copied += length
	if c.symbol > len(gaps) || c.copied > MaxBlockSize {
		return errLength
	}
	var word [4]byte
	copy(word[:], s.lowBits[min(c.bit>>3, len(s.lowBits)):])
	number, width := numberOf(head, binary.LittleEndian.Uint32(word[:])>>(c.bit&7))
	pairs[c.pair], gaps[c.symbol-1] = pair{uint32(run), uint32(length), number}, uint32(length)
	c.bit += width
	c.pair++
	return nil
}

func numberOf(head byte, lowBits uint32) (number uint32, width int) {
	class := head >> runBits
	width = int(lowWidths[class])
	return 1<<class>>1 | lowBits&(1<<(width&31)-1), width
}

func (s *streams) withExtra(c *joinCursor, field, long byte) (value int, ok bool) {
	value, rest := int(field)+1, s.extras[c.extra:]
	switch {
	case field < long:
		return value, true
	case len(rest) >= 1 && rest[0] < longExtra:
		c.extra++
		return value + int(rest[0]), true
	case len(rest) >= 4:
		c.extra += 4
		return value + longExtra + int(binary.LittleEndian.Uint32(rest)>>8), true
	}
	return 0, false
}

// joinPairsPortable takes pairs until one needs more than a byte of an extra,
// is near the end of the low bits, or is at fault.
func joinPairsPortable(s *streams, c *joinCursor, pairs []pair, gaps []uint32) {
	i, extra, bit, symbol, copied := c.pair, c.extra, c.bit, c.symbol, c.copied
	for ; i < len(pairs) && bit>>3+4 <= len(s.lowBits); i++ {
		head, next := s.heads[i], extra
		run, length := int(head&longRun)+1, int(s.lengths[i])+1
		if run > longRun {
			if next == len(s.extras) || s.extras[next] == longExtra {
				break
			}
			run += int(s.extras[next])
			next++
		}
		if length > longLength {
			if next == len(s.extras) || s.extras[next] == longExtra {
				break
			}
			length += int(s.extras[next])
			next++
		}
		if symbol+run > len(gaps) {
			break
		}
		number, width := numberOf(head, binary.LittleEndian.Uint32(s.lowBits[bit>>3:bit>>3+4])>>(bit&7))
		extra, bit, symbol, copied = next, bit+width, symbol+run, copied+length
		pairs[i], gaps[symbol-1] = pair{uint32(run), uint32(length), number}, uint32(length)
	}
	*c = joinCursor{i, extra, bit, symbol, copied}
}

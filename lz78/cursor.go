package lz78

import "encoding/binary"

// A cursor is a place in one segment's pairs.
type cursor struct {
	bit  int // pairOffset(next)
	next int // the phrase that the pair here defines
	out  int // the plain length of the pairs before it
}

// A halt is the reason why a cursor goes no further.
type halt int

const (
	notHalted halt = iota
	haltSegmentEnd
	haltStop
	haltNoRoom
	haltTruncated
	haltBadCode
)

// peek returns the pair at the cursor, if there is a valid one.
func (c *cursor) peek(src []byte) (pair, halt) {
	if c.next == codeLimit {
		return 0, haltSegmentEnd
	}
	width, left := codeWidth(c.next), 8*len(src)-c.bit
	if left < width {
		return 0, haltTruncated
	}
	var word [4]byte
	copy(word[:], src[c.bit/8:])
	wire := binary.LittleEndian.Uint32(word[:]) >> (c.bit % 8)
	switch code := int(wire & (1<<width - 1)); {
	case code == stopCode:
		return 0, haltStop
	case code >= c.next:
		return 0, haltBadCode
	case left < width+symbolBits:
		return 0, haltTruncated
	default:
		return makePair(uint16(code), byte(wire>>width)), notHalted
	}
}

// advance steps over a pair that stands for length bytes.
func (c *cursor) advance(length int) {
	c.bit += codeWidth(c.next) + symbolBits
	c.next++
	c.out += length
}

// runEnd returns the end of the run of pairs, from the cursor on, that have one
// width and can each be read by a four-byte load. It may be below c.next.
func (c *cursor) runEnd(src []byte) int {
	loadable := (8*(len(src)-3) - c.bit) / (codeWidth(c.next) + symbolBits)
	return min(widthEnd(c.next), c.next+loadable)
}

// failure returns the error, if any, that halting here means for the segment
// src, which starts at offset base of the input.
func (c *cursor) failure(why halt, src []byte, base int64) error {
	switch why {
	case haltTruncated:
		return &CorruptError{base + int64(len(src)), faultTruncated}
	case haltBadCode:
		return &CorruptError{base + int64(c.bit/8), faultCode}
	case haltNoRoom:
		return &CorruptError{base + int64(c.bit/8), faultTooLong}
	default:
		return nil
	}
}

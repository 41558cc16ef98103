package lz78

import (
	"encoding/binary"
	"slices"
)

// An outline is a segment's phrases without their bytes. It can produce any
// part of a segment that is too long to be held whole.
type outline struct {
	starts phraseStarts
	pairs  [codeSpace]pair
	end    int // the code after the last phrase

	// copies holds, by code, one more than the offset at which the phrase
	// stands in the buffer being filled, or 0.
	copies [codeSpace]uint32
	edge   [codeSpace]byte // a phrase of which only a part is wanted
}

// scan outlines the segment src, as far as it is valid.
func (o *outline) scan(src []byte) (cursor, halt) {
	c := cursor{next: firstCode}
	for {
		o.scanRun(&c, src)
		p, why := c.peek(src)
		if why != notHalted {
			o.end = c.next
			return c, why
		}
		o.pairs[c.next] = p
		c.advance(o.length(p.parent()) + 1)
		o.starts[c.next] = uint32(c.out)
	}
}

// scanRun is the inner loop of scan. It stops before STOP or a bad code.
func (o *outline) scanRun(c *cursor, src []byte) {
	bit, next, out := uint(c.bit), c.next, c.out
	width := uint(codeWidth(next)) & 31
	mask := uint32(1)<<width - 1
	for end := c.runEnd(src); next < end; bit += width + symbolBits {
		wire := binary.LittleEndian.Uint32(src[bit/8:bit/8+4]) >> (bit % 8)
		code := uint16(wire & mask)
		if code == stopCode || int(code) >= next {
			break
		}
		o.pairs[uint16(next)] = makePair(code, byte(wire>>width))
		out += o.length(code) + 1
		next++
		o.starts[uint16(next)] = uint32(out)
	}
	*c = cursor{int(bit), next, out}
}

func (o *outline) length(code uint16) int { return int(o.starts[code+1] - o.starts[code]) }

// fill writes the segment's plain bytes from offset off to dst.
// The range must lie within what was scanned.
func (o *outline) fill(dst []byte, off int) {
	code := o.phraseAt(off)
	clear(o.copies[:o.end])
	for n := 0; n < len(dst); code++ {
		skip, length := off+n-int(o.starts[code]), o.length(code)
		if skip == 0 && length <= len(dst)-n {
			o.place(dst, n, code)
			n += length
		} else {
			n += copy(dst[n:], o.spell(code)[skip:])
		}
	}
}

// phraseAt returns the phrase that holds the plain byte at off.
func (o *outline) phraseAt(off int) uint16 {
	before, _ := slices.BinarySearch(o.starts[firstCode:o.end], uint32(off)+1)
	return uint16(firstCode + before - 1)
}

// place writes a phrase at dst[at:], last byte first, until it meets an
// ancestor that dst already holds. No phrase is so walked twice in one fill.
func (o *outline) place(dst []byte, at int, code uint16) {
	phrase := dst[at : at+o.length(code)]
	for ; len(phrase) > 0; code = o.pairs[code].parent() {
		if from := o.copies[code]; from != 0 {
			copy(phrase, dst[from-1:])
			return
		}
		o.copies[code] = uint32(at) + 1
		phrase[len(phrase)-1] = o.pairs[code].symbol()
		phrase = phrase[:len(phrase)-1]
	}
}

// spell returns a phrase's bytes, which are valid until the next call.
func (o *outline) spell(code uint16) []byte {
	phrase := o.edge[:o.length(code)]
	for i := len(phrase) - 1; i >= 0; i-- {
		phrase[i], code = o.pairs[code].symbol(), o.pairs[code].parent()
	}
	return phrase
}

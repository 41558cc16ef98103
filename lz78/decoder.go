package lz78

import "encoding/binary"

// copyBlock is how many bytes the inner loop copies at a time. It may so touch
// that many bytes from the end of a phrase's parent.
const copyBlock = 32

// A Decoder turns pair streams into blocks, reusing its table. The zero value
// is ready. It is large, and not safe for concurrent use.
type Decoder struct {
	starts phraseStarts
}

// Decode writes the plain bytes of the pair stream src to dst[:n], and may
// overwrite the rest of dst. It ignores what follows STOP. Invalid input, and
// more output than dst holds, give a [*CorruptError].
func (d *Decoder) Decode(dst, src []byte) (n int, err error) {
	for base := 0; ; base += segmentBytes {
		segment := src[base:min(base+segmentBytes, len(src))]
		c, why := d.starts.decode(dst[n:], segment)
		n += c.out
		if why != haltSegmentEnd {
			return n, c.failure(why, segment, int64(base))
		}
	}
}

// phraseStarts holds, by code, each phrase's offset in its segment's plain
// bytes, of which there are under 1<<31. A phrase ends where the next starts.
// The entries of emptyCode and firstCode stay 0.
type phraseStarts [codeSpace]uint32

// decode writes the whole phrases of the segment src to dst while they fit.
func (s *phraseStarts) decode(dst, src []byte) (cursor, halt) {
	c := cursor{next: firstCode}
	for {
		if end := c.runEnd(src); c.next < end && c.out+copyBlock <= len(dst) {
			copyPhrases(s, &c, dst, src, end, codeWidth(c.next))
		}
		p, why := c.peek(src)
		if why != notHalted {
			return c, why
		}
		parent := dst[s[p.parent()]:s[p.parent()+1]]
		if len(parent) >= len(dst)-c.out {
			return c, haltNoRoom
		}
		dst[c.out+copy(dst[c.out:], parent)] = p.symbol()
		c.advance(len(parent) + 1)
		s[c.next] = uint32(c.out)
	}
}

// copyPhrasesPortable decodes a run of pairs with codes of the given width, up
// to phrase end. It leaves to its caller STOP, a bad code, and any phrase whose
// parent would end within copyBlock bytes of the end of dst.
func copyPhrasesPortable(s *phraseStarts, c *cursor, dst, src []byte, end, width int) {
	bit, next, out := uint(c.bit), c.next, c.out
	mask := uint32(1)<<width - 1
	for next < end {
		wire := binary.LittleEndian.Uint32(src[bit/8:bit/8+4]) >> (bit % 8)
		code := uint16(wire & mask)
		if code == stopCode || int(code) >= next {
			break
		}
		from := int(s[code])
		length := int(s[code+1]) - from
		if length > len(dst)-copyBlock-out {
			break
		}
		if length <= 16 {
			block := [16]byte(dst[from : from+16])
			*(*[16]byte)(dst[out : out+16]) = block
		} else {
			copy(dst[out:], dst[from:from+length])
		}
		dst[out+length] = byte(wire >> (width & 31))
		bit += uint(width) + symbolBits
		next++
		out += length + 1
		s[uint16(next)] = uint32(out)
	}
	*c = cursor{int(bit), next, out}
}

package lanes

import (
	"encoding/binary"
	"math/bits"
)

// A bitWriter fills bytes from their lowest bit. Its buffer needs a word of
// room after the last bit.
type bitWriter struct {
	buf     []byte
	bit     uint
	pending uint64 // the bits of the unfinished byte
}

// write adds a value of up to 56 bits.
func (w *bitWriter) write(value uint64, width uint) {
	word := w.pending | value<<(w.bit&7)
	binary.LittleEndian.PutUint64(w.buf[w.bit>>3:], word)
	w.pending = word >> ((w.bit&7 + width) & 56)
	w.bit += width
}

// writeSplit adds that many zeros, a one, and then width low bits of value.
func (w *bitWriter) writeSplit(zeros, value, width uint) {
	w.write(uint64(value&(1<<width-1)<<1|1)<<zeros, zeros+1+width)
}

// writeGamma adds a positive value in Elias's gamma code.
func (w *bitWriter) writeGamma(value uint) {
	width := uint(bits.Len(value)) - 1
	w.writeSplit(width, value, width)
}

// patch sets bits that were written as zeros, at least a word ago.
func (w *bitWriter) patch(bit uint, value uint64) {
	word := w.buf[bit>>3:]
	binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)|value<<(bit&7))
}

// peek returns at least 57 bits from a bit offset of src, with zeros past its end.
func peek(src []byte, bit uint) uint64 {
	if at := bit >> 3; at+8 <= uint(len(src)) {
		return binary.LittleEndian.Uint64(src[at:]) >> (bit & 7)
	}
	return peekNearEnd(src, bit)
}

func peekNearEnd(src []byte, bit uint) uint64 {
	var word [8]byte
	copy(word[:], src[min(bit>>3, uint(len(src))):])
	return binary.LittleEndian.Uint64(word[:]) >> (bit & 7)
}

// A bitReader reads zeros past the end of src, so its user checks overrun once, at the end.
type bitReader struct {
	src []byte
	bit uint
}

func (r *bitReader) overrun() bool { return r.bit > 8*uint(len(r.src)) }

func (r *bitReader) read(width uint) uint {
	value := uint(peek(r.src, r.bit)) & (1<<width - 1)
	r.bit += width
	return value
}

// readGamma returns a value from 1 to 511, or a higher one for any longer code.
func (r *bitReader) readGamma() uint {
	word := peek(r.src, r.bit)
	width := uint(bits.TrailingZeros64(word | 1<<9))
	r.bit += 2*width + 1
	return 1<<width | uint(word>>(width+1))&(1<<width-1)
}

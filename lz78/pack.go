package lz78

import "encoding/binary"

// pack writes a segment's pairs to dst, which must have room for
// packedLen(len(pairs)) bytes, and returns that length.
func pack(dst []byte, pairs []pair) int {
	dst = dst[:packedLen(len(pairs))]
	var w bitWriter
	for next := firstCode; len(pairs) > 0; {
		count := min(widthEnd(next)-next, len(pairs))
		w = w.writePairs(dst, pairs[:count], uint(codeWidth(next)))
		pairs, next = pairs[count:], next+count
	}
	if w.count > 0 {
		dst[w.offset] = byte(w.pending)
	}
	return len(dst)
}

// A bitWriter is passed by value so that it stays in registers.
type bitWriter struct {
	pending uint64 // the bits of dst[offset]
	count   uint   // how many there are: under 8
	offset  int
}

func (w bitWriter) writePairs(dst []byte, pairs []pair, width uint) bitWriter {
	size := (width + symbolBits) & 31
	// Multiplying spares the one register that amd64 can shift by.
	symbolScale, secondScale := uint64(1)<<width, uint64(1)<<size
	wire := func(p pair) uint64 { return uint64(p.parent()) + uint64(p>>16)*symbolScale }

	i := 1
	for ; i < len(pairs) && w.offset+8 <= len(dst); i += 2 {
		w.pending |= (wire(pairs[i-1]) + wire(pairs[i])*secondScale) << (w.count & 7)
		binary.LittleEndian.PutUint64(dst[w.offset:w.offset+8:w.offset+8], w.pending)
		w.count += 2 * size
		w.offset += int(w.count / 8)
		w.pending >>= w.count & 56
		w.count &= 7
	}
	for _, p := range pairs[i-1:] {
		w.pending |= wire(p) << w.count
		for w.count += size; w.count >= 8; w.count -= 8 {
			dst[w.offset] = byte(w.pending)
			w.offset++
			w.pending >>= 8
		}
	}
	return w
}

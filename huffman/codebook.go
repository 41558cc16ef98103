package huffman

import "encoding/binary"

const (
	// wordBits is how many bits fit in a word beside those of an unfinished byte.
	wordBits = 56
	// noCode is the length given to a symbol that the tree lacks.
	noCode = 255
)

// A codebook holds the code of each node, with the root's bit lowest.
type codebook struct {
	low, high [2 * symbolCount]uint64 // the first wordBits bits, and the rest
	lengths   [2 * symbolCount]uint8
}

// build takes a tree made from counts, whose codes are under 2*wordBits long.
func (b *codebook) build(t *tree) {
	b.lengths = t.depths()
	b.low[t.root()], b.high[t.root()] = 0, 0
	for parent := t.root(); !parent.isLeaf(); parent-- {
		for bit := range uint(2) {
			child := t.child(parent, bit)
			b.low[child], b.high[child] = b.low[parent], b.high[parent]
			if depth := b.lengths[parent]; depth < wordBits {
				b.low[child] |= uint64(bit) << depth
			} else {
				b.high[child] |= uint64(bit) << (depth - wordBits)
			}
		}
	}
	for symbol, length := range b.lengths[:symbolCount] {
		if length == 0 {
			b.lengths[symbol] = noCode
		}
	}
}

// A bitWriter is passed by value so that it stays in registers.
type bitWriter struct {
	pending uint64 // the bits of dst[offset]
	count   uint   // how many there are: under 8
	offset  int
}

// encode writes the codes of src to dst, which must have room for them.
// It fails at a symbol that has no code.
func (b *codebook) encode(w bitWriter, dst, src []byte) (_ bitWriter, ok bool) {
	for {
		if w, src = b.encodeQuads(w, dst, src); len(src) == 0 {
			return w, true
		}
		symbol := src[0]
		length := uint(b.lengths[symbol])
		if length == noCode {
			return w, false
		}
		w = w.write(dst, b.low[symbol], min(length, wordBits))
		if length > wordBits {
			w = w.write(dst, b.high[symbol], length-wordBits)
		}
		src = src[1:]
	}
}

// encodeQuads writes four codes at a time while they fit in a word, and a word
// in dst. It returns the rest of src.
func (b *codebook) encodeQuads(w bitWriter, dst, src []byte) (bitWriter, []byte) {
	i := 0
	for ; i < len(src)-3 && w.offset+8 <= len(dst); i += 4 {
		word, end := b.low[src[i]], uint(b.lengths[src[i]])
		word, end = word|b.low[src[i+1]]<<(end&63), end+uint(b.lengths[src[i+1]])
		word, end = word|b.low[src[i+2]]<<(end&63), end+uint(b.lengths[src[i+2]])
		word, end = word|b.low[src[i+3]]<<(end&63), end+uint(b.lengths[src[i+3]])
		if end > wordBits {
			break
		}
		w.pending |= word << (w.count & 7)
		binary.LittleEndian.PutUint64(dst[w.offset:w.offset+8], w.pending)
		w.count += end
		w.offset += int(w.count / 8)
		w.pending >>= w.count & 56
		w.count &= 7
	}
	return w, src[i:]
}

func (w bitWriter) write(dst []byte, bits uint64, length uint) bitWriter {
	w.pending |= bits << w.count
	for w.count += length; w.count >= 8; w.count -= 8 {
		dst[w.offset] = byte(w.pending)
		w.offset++
		w.pending >>= 8
	}
	return w
}

// finish pads the last byte with zeros and returns the length written.
func (w bitWriter) finish(dst []byte) int { return w.write(dst, 0, 7).offset }

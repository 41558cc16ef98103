package lanes

import "slices"

// An Encoder writes streams. The zero value is ready.
// It is not safe for concurrent use.
type Encoder struct {
	builder builder
	book    codebook
}

type codebook struct {
	code
	words [256]uint64
}

// Append adds the stream for src to dst.
func (e *Encoder) Append(dst, src []byte) []byte {
	for piece := range slices.Chunk(src, pieceLen) {
		dst = e.appendPiece(dst, piece)
	}
	return dst
}

// StoredLen is the length of a stream that stores n bytes as they are. No stream of them is longer.
func StoredLen(n int) int { return n + (n+pieceLen-1)/pieceLen }

// AppendStored adds a stream that stores src as it is to dst.
func AppendStored(dst, src []byte) []byte {
	for piece := range slices.Chunk(src, pieceLen) {
		dst = append(append(dst, formStored), piece...)
	}
	return dst
}

func (e *Encoder) appendPiece(dst, src []byte) []byte {
	var counts Counts
	counts.Add(src)
	if int(counts[src[0]]) == len(src) {
		return append(dst, formRepeated, src[0])
	}
	codeBits := e.builder.build(&e.book.code, &counts)
	lanes, sizeWidth := lanesFor(len(src)), laneSizeWidth(len(src))

	const laneSizesAndSpare = 64
	dst = slices.Grow(dst, maxTableLen+int(codeBits/8)+laneSizesAndSpare)
	w := bitWriter{buf: dst[len(dst):cap(dst)]}
	w.write(formCoded, 1)
	e.book.write(&w)
	sizesAt := w.bit
	for range lanes - 1 {
		w.write(0, sizeWidth)
	}
	// A smaller saving is not worth decoding for.
	size := int(w.bit+codeBits+7) / 8
	if size > len(src)-len(src)/128 {
		return AppendStored(dst, src)
	}

	e.book.assignWords()
	for lane := range lanes {
		start := w.bit
		e.book.writeLane(&w, src[lane:], lanes)
		if lane < lanes-1 {
			w.patch(sizesAt+uint(lane)*sizeWidth, uint64(w.bit-start))
		}
	}
	return dst[:len(dst)+size]
}

func (b *codebook) assignWords() {
	var next [len(shares)]uint16
	for length := 1; length < maxCodeLen; length++ {
		next[length+1] = next[length] + uint16(b.perLength[length])*shares[length]
	}
	for symbol, length := range &b.lengths {
		if length > 0 {
			b.words[symbol] = uint64(wire(next[length&15]))
			next[length&15] += shares[length&15]
		}
	}
}

// writeLane writes the code of the first byte of src and of every stride-th after it.
func (b *codebook) writeLane(w *bitWriter, src []byte, stride int) {
	if stride == laneCount {
		src = src[writeRounds(b, w, src):]
	}
	for i := 0; i < len(src); i += stride {
		w.write(b.words[src[i]], uint(b.lengths[src[i]]))
	}
}

// writeRoundsPortable writes a lane's codes from the whole rounds of src while
// w has a word of room, and returns how much of src that took.
func writeRoundsPortable(b *codebook, w *bitWriter, src []byte) (taken int) {
	for ; taken+roundLen <= len(src) && w.bit>>3+8 <= uint(len(w.buf)); taken += roundLen {
		round := (*[roundLen]byte)(src[taken:])
		word, width := b.words[round[0]], uint(b.lengths[round[0]])
		word, width = word|b.words[round[8]]<<(width&63), width+uint(b.lengths[round[8]])
		word, width = word|b.words[round[16]]<<(width&63), width+uint(b.lengths[round[16]])
		word, width = word|b.words[round[24]]<<(width&63), width+uint(b.lengths[round[24]])
		w.write(word|b.words[round[32]]<<(width&63), width+uint(b.lengths[round[32]]))
	}
	return taken
}

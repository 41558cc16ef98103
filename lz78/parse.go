package lz78

import "encoding/binary"

// parse cuts src into phrases until next reaches limit, which is at most
// codeLimit, or less than a word is left. It returns the rest of src.
func (d *dictionary) parse(src []byte, limit int) []byte {
	// Assembly cannot be preempted, so it gets a piece at a time.
	const pieceBytes = 256 << 10
	for len(src) >= wordBytes && d.next < limit {
		src = src[parseWords(d, src[:min(len(src), pieceBytes)], limit):]
	}
	return src
}

// parseWordsPortable returns the number of bytes that it took.
func parseWordsPortable(d *dictionary, src []byte, limit int) (n int) {
	for n+wordBytes <= len(src) && d.next < limit {
		n += d.step(binary.LittleEndian.Uint64(src[n:n+wordBytes]), wordBytes)
	}
	return n
}

// parseLast is parse for the end of the input: it stops early only at limit.
func (d *dictionary) parseLast(src []byte, limit int) []byte {
	for src = d.parse(src, limit); len(src) > 0 && d.next < limit; {
		var word [wordBytes]byte
		available := copy(word[:], src)
		src = src[d.step(binary.LittleEndian.Uint64(word[:]), available):]
	}
	// Input that ends inside a match repeats the pair of the phrase matched.
	if d.anchor != emptyCode {
		d.pairs[d.next] = d.pairs[d.anchor]
		d.next++
		d.startPhrase()
	}
	return src
}

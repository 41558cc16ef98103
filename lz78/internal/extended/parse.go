package extended

import (
	"encoding/binary"
	"math/bits"

	"lz78fs/huffman/lanes"
)

const (
	hashFactor = 0x9E3779B185EBCA87
	// minCopy is the shortest copy that an encoder makes.
	minCopy = 3
	// wordLen bytes are loaded at each position that is searched.
	wordLen = 8
	// After a skip, this many symbols in a row are searched.
	probeLen = 16
)

// A parse is the start of a block as symbols and pairs.
type parse struct {
	symbols []byte // with capacity for the whole block, like pairs
	pairs   []pair
	counts  lanes.Counts // of the symbols, and so of each context's phrases

	at       int // the bytes that are parsed
	anchor   int // where the last copy ended
	distance int // how far back it read
}

func (p *parse) reset(plainLen int) {
	*p = parse{
		symbols:  sized(p.symbols, plainLen)[:0],
		pairs:    sized(p.pairs, plainLen/(1+minCopy))[:0],
		distance: firstDistance,
	}
}

// addSymbols takes src up to end without searching it, or entering its phrases in a table.
func (p *parse) addSymbols(src []byte, end int) {
	p.symbols = append(p.symbols, src[p.at:end]...)
	p.counts.Add(src[p.at:end])
	p.at = end
}

// skip hurries through text without copies, the more so the longer it has lasted.
func (p *parse) skip(src []byte, patience int) {
	p.addSymbols(src, min(p.at+(p.at-p.anchor)*probeLen/patience, len(src)))
}

// addCopy follows the last symbol with a copy.
func (p *parse) addCopy(length, number, distance int) {
	p.pairs = append(p.pairs, pair{uint32(p.at - p.anchor), uint32(length), uint32(number)})
	p.at += length
	p.anchor, p.distance = p.at, distance
}

// tableBitsFor keeps a small block from clearing a large table.
func (e *effort) tableBitsFor(plainLen int) uint {
	return min(e.tableBits, uint(bits.Len(uint(plainLen))))
}

// factor hashes the first hashLen bytes of a word into the top of the product.
func (e *effort) factor() uint64 { return hashFactor << (64 - 8*e.hashLen) }

func wordAt(src []byte, at int) uint64 { return binary.LittleEndian.Uint64(src[at : at+wordLen]) }

// matchLen is how many bytes from at repeat those that are distance before them.
func matchLen(src []byte, at, distance int) int {
	end := at
	for ; end+wordLen <= len(src); end += wordLen {
		if diff := wordAt(src, end) ^ wordAt(src, end-distance); diff != 0 {
			return end - at + bits.TrailingZeros64(diff)/8
		}
	}
	for end < len(src) && src[end] == src[end-distance] {
		end++
	}
	return end - at
}

package extended

import (
	"encoding/binary"
	"math/bits"
)

const (
	// minCopy is the shortest copy that an encoder makes.
	minCopy = 3
	wordLen = 8
	// No search starts this near the end, so a word can be loaded at the next position.
	searchMargin = wordLen
	// After a skip, this many symbols in a row are searched.
	probeLen = 16
)

// A parse is the start of a block as symbols and pairs.
type parse struct {
	symbols []byte // with capacity for the whole block, like pairs
	pairs   []pair

	at       int // the bytes that are parsed
	anchor   int // where the last copy ended
	distance int // how far back it read
}

func (p *parse) reset(plainLen int) {
	*p = parse{
		symbols:  sized(p.symbols, plainLen)[:0],
		pairs:    sized(p.pairs, plainLen/minCopy)[:0],
		distance: firstDistance,
	}
}

func (p *parse) phrases() int { return len(p.symbols) + len(p.pairs) }

func (p *parse) addSymbol(src []byte) {
	p.symbols = append(p.symbols, src[p.at])
	p.at++
}

// addSymbols takes src up to end without searching it, or entering its phrases in a table.
func (p *parse) addSymbols(src []byte, end int) {
	p.symbols = append(p.symbols, src[p.at:end]...)
	p.at = end
}

// skip hurries through text without copies, the more so the longer it has lasted.
// The longest skips vary, so that the probes of a text and of its repeat meet.
func (p *parse) skip(src []byte, patience int) {
	longest := 128 + int(uint64(p.at)*hashFactor>>56)
	p.addSymbols(src, min(p.at+min((p.at-p.anchor)*probeLen/patience, longest), len(src)))
}

func (p *parse) addCopy(length, number, distance int) {
	p.pairs = append(p.pairs, pair{uint32(p.at - p.anchor), uint32(length), uint32(number)})
	p.at += length
	p.anchor, p.distance = p.at, distance
}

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

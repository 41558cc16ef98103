// Package lanes is the Huffman coding that extended LZ78 uses for its streams
// of bytes. Unlike the classic coding, its codes are canonical and short, its
// tables are compact, and a long stream is dealt to eight lanes that a
// processor can decode in step. docs/extended-lz78.md specifies it.
//
// A stream does not hold its number of bytes: the caller stores that.
package lanes

import (
	"errors"
	"math/bits"
)

const (
	// A stream is cut into pieces of this length, each with a form and a code of its own.
	pieceLen = 1 << 15

	maxCodeLen = 11

	laneCount = 8
	// minDealt is the number of bytes from which a piece has laneCount lanes, and not one.
	minDealt = 512

	// codesPerWord codes fit in 64 bits beside those of an unfinished byte, with one to spare.
	codesPerWord = 5
	// In a round, each lane gives a word of codes.
	roundLen = laneCount * codesPerWord
)

// A piece's first byte tells its form. Only the lowest bit belongs to formCoded.
const (
	formStored   = 0
	formCoded    = 1
	formRepeated = 2
)

var (
	errForm    = errors.New("a piece has an unknown form")
	errTable   = errors.New("a code table is malformed")
	errLaneEnd = errors.New("a lane does not end where it should")
)

// Counts holds how often each byte occurs.
type Counts [256]uint32

// Add counts the bytes of p.
func (c *Counts) Add(p []byte) {
	for ; len(p) >= 4; p = p[4:] {
		c[p[0]]++
		c[p[1]]++
		c[p[2]]++
		c[p[3]]++
	}
	for _, b := range p {
		c[b]++
	}
}

// lanesFor is the number of lanes in a coded piece of n bytes.
func lanesFor(n int) int {
	if n < minDealt {
		return 1
	}
	return laneCount
}

// laneSizeWidth is the number of bits in which a piece of n bytes gives a lane's size.
func laneSizeWidth(n int) uint { return uint(bits.Len(uint(n))) + 1 }

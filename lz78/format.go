// Package lz78 implements extended LZ78, the classic LZ78 pair stream, and the
// file that holds that stream.
//
// [BlockEncoder] and [BlockDecoder] work on blocks of extended LZ78, which saves
// far more space. docs/extended-lz78.md specifies it. The rest is classic.
//
// A pair is the code of a known phrase and one more byte; together they become
// the next phrase. The dictionary is emptied when it is full, which always
// takes the same number of bytes, so a stream is a row of independent segments.
//
// [Encoder] and [Decoder] work on bare pair streams in memory. [Writer],
// [Reader] and [Index] work on classic files, header included.
package lz78

import "math/bits"

const (
	stopCode  = 0
	emptyCode = 1
	firstCode = 2
	codeLimit = 65535 // the dictionary is emptied when the next code would be this

	// codeSpace sizes the tables indexed by code, so that any uint16 is in range.
	codeSpace = 1 << 16

	symbolBits   = 8
	segmentPairs = codeLimit - firstCode
	segmentBytes = 188411
)

// A pair holds a phrase's parent code in its low half, and its last byte above that.
type pair uint32

func makePair(parent uint16, symbol byte) pair { return pair(parent) | pair(symbol)<<16 }

func (p pair) parent() uint16 { return uint16(p) }
func (p pair) symbol() byte   { return byte(p >> 16) }

// codeWidth is the number of code bits in the pair that defines phrase next.
func codeWidth(next int) int { return bits.Len(uint(next)) }

// widthEnd is the first phrase after next whose pair is wider, or else codeLimit.
func widthEnd(next int) int { return min(1<<codeWidth(next), codeLimit) }

// pairOffset is the bit offset, in its segment, of the pair that defines phrase next.
func pairOffset(next int) int {
	width := codeWidth(next)
	codeBits := width*next - 1<<width // the sum of codeWidth(c) for firstCode <= c < next
	return codeBits + symbolBits*(next-firstCode)
}

// packedLen is the number of bytes that the first count pairs of a segment take.
func packedLen(count int) int { return (pairOffset(firstCode+count) + 7) / 8 }

// MaxEncodedLen returns a length that the pair stream of n bytes never exceeds.
func MaxEncodedLen(n int) int {
	return n/segmentPairs*segmentBytes + packedLen(n%segmentPairs+1)
}

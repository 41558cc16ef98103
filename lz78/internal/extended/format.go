// Package extended implements the blocks of extended LZ78, which
// docs/extended-lz78.md specifies.
//
// Encoding parses the input into symbols and pairs (scan.go, search.go or plan.go,
// by level), splits the pairs into streams, and Huffman-codes each stream.
// Decoding reads the streams, and then expands the pairs.
package extended

import (
	"errors"
	"math/bits"
)

const (
	positionBits = 20
	// MaxBlockSize is the most plain bytes that a block holds.
	MaxBlockSize = 1 << positionBits

	// resume is the number that goes on reading where the copy before it read.
	resume = 0
	// firstDistance is how far back resume reads before any phrase has been named.
	firstDistance = 1
	minLength     = 2

	// A head holds the class of a number, above runBits bits for a run.
	runBits = 4
	// Class c holds the numbers from 1<<c - 1. The last one holds all the rest.
	lastClass = 15

	// The highest value of a field says that an extra is to be added to it.
	longRun    = 1<<runBits - 1
	longLength = 255
	longExtra  = 255
)

// A pair is a run of symbols and the copy after it. Each symbol is a phrase, and
// so is the copy. The number counts phrases back from the copy to its source.
type pair struct {
	run, length, number uint32
}

// lowWidths tells, by class, how many low bits a number has.
type lowWidths [lastClass + 1]uint8

func lowWidthsFor(phrases int) (widths lowWidths) {
	for class := range widths {
		widths[class] = uint8(class)
	}
	widths[lastClass] = uint8(bits.Len(uint(max(phrases-1<<lastClass, 0))))
	return widths
}

func firstOfClass(class byte) uint32 { return 1<<(class&lastClass) - 1 }

var (
	errCounts  = errors.New("the counts do not suit the plain length")
	errExtras  = errors.New("the extras do not suit the pairs")
	errLength  = errors.New("the pairs and symbols do not add up to the plain length")
	errNumber  = errors.New("a number names a phrase that does not exist")
	errTooLong = errors.New("more data than expected")
)

// sized returns a slice of n elements of any value, which is s if that has the room.
// Capacities rise in steps, so that blocks of many sizes leave little garbage.
func sized[T any](s []T, n int) []T {
	if n <= cap(s) {
		return s[:n]
	}
	step := max(1<<bits.Len(uint(n))/8, 64)
	return make([]T, n, (n+step-1)/step*step)
}

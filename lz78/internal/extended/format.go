// Package extended implements the blocks of extended LZ78, which
// docs/extended-lz78.md specifies.
//
// Encoding parses the input into symbols and pairs (scan.go for the low levels,
// search.go for the high), splits the pairs into streams, and codes each stream.
// Decoding reads the streams, joins them into pairs, lists each context's
// phrases, and expands the pairs. Each of its steps is a loop of its own, so
// that none has a branch that is hard to predict.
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
	resume    = 0
	maxNumber = 1<<15 - 1
	// firstDistance is how far back resume reads before any phrase has been named.
	firstDistance = 1

	// A head holds the bit length of a number, above runBits bits for a run.
	runBits = 4

	// The highest value of a field says that an extra is to be added to it.
	longRun    = 1<<runBits - 1
	longLength = 255
	longExtra  = 255
)

// A pair is a run of symbols and the copy after it. The last symbol is the
// context in which the number counts, from the newest phrase back.
type pair struct {
	run, length, number uint32 // run and length are at least 1
}

var (
	errCounts  = errors.New("the counts do not suit the plain length")
	errExtras  = errors.New("the extras do not suit the pairs")
	errLength  = errors.New("the pairs do not add up to the plain length")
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

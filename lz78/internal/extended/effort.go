package extended

import "math/bits"

type parser int

const (
	scanning parser = iota
	searching
)

// An effort says how a level parses.
type effort struct {
	parser    parser
	hashLen   int // the bytes that select a candidate
	tableBits int // for a block of 128 KiB
	patience  int // the longest run that is searched at every symbol
	lookahead int // the later positions at which a scanner or searcher looks for a better copy
	depth     int // the candidates that a searcher tries
}

var efforts = [...]effort{
	1: {parser: scanning, hashLen: 7, tableBits: 13, patience: 64},
	2: {parser: scanning, hashLen: 6, tableBits: 14, patience: 128},
	3: {parser: scanning, hashLen: 6, tableBits: 15, patience: 256, lookahead: 1},
	4: {parser: scanning, hashLen: 5, tableBits: 16, patience: 512, lookahead: 1},
	5: {parser: searching, hashLen: 5, tableBits: 16, patience: 512, lookahead: 1, depth: 4},
	6: {parser: searching, hashLen: 4, tableBits: 16, patience: 1024, lookahead: 2, depth: 6},
	7: {parser: searching, hashLen: 4, tableBits: 16, patience: 1024, lookahead: 2, depth: 10},
	8: {parser: searching, hashLen: 4, tableBits: 16, patience: 2048, lookahead: 2, depth: 16},
	9: {parser: searching, hashLen: 4, tableBits: 16, patience: 2048, lookahead: 2, depth: 24},
}

const hashFactor = 0x9E3779B185EBCA87

// A hasher turns the start of a word into an index of a table.
type hasher struct {
	factor uint64 // its low zeros shift the rest of the word out of the product
	shift  uint
}

// hasherFor suits the table to the block, so that a small one has little to clear.
func (e *effort) hasherFor(plainLen int) hasher {
	sizeBits := bits.Len(uint(max(plainLen-1, 2)))
	tableBits := min(sizeBits-1, e.tableBits+max(sizeBits-18, 0))
	hashLen := e.hashLen
	if sizeBits <= 16 {
		hashLen = max(hashLen-1, 4) // nearer copies are cheaper, so shorter ones pay
	}
	return hasher{hashFactor << (64 - 8*hashLen), uint(64 - tableBits)}
}

func (h hasher) tableLen() int { return 1 << (64 - h.shift) }

func (h hasher) index(word uint64) uint64 { return word * h.factor >> (h.shift & 63) }

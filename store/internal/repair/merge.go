package repair

import (
	"bytes"
	"math/bits"
	"slices"

	"lz78fs/store/internal/format"
)

// mergeEffort bounds the bytes that one merge has verified, and maxDisputes its search.
const mergeEffort, maxDisputes = 1 << 30, 14

// dispute is a range in which two versions differ.
type dispute struct{ from, to int }

// merge finds the mix of two damaged versions that right accepts, or returns nil. They lie at offset in the blob.
func merge(ours, theirs []byte, offset int64, right func([]byte) bool) []byte {
	if right(theirs) {
		return theirs
	}
	disputes := disputesOf(ours, theirs, offset, min(maxDisputes, bits.Len(uint(mergeEffort/max(len(ours), 1)))-1))
	mix := bytes.Clone(ours)
	// In the order of a Gray code, each try changes one range.
	for try := uint(1); try < 1<<len(disputes); try++ {
		bit := bits.TrailingZeros(try)
		side, d := ours, disputes[bit]
		if (try^try>>1)>>bit&1 == 1 {
			side = theirs
		}
		if copy(mix[d.from:d.to], side[d.from:]); right(mix) {
			return mix
		}
	}
	return nil
}

// disputesOf returns at most limit ranges. Close ones are joined first, and last those that only a block's edge parts.
func disputesOf(ours, theirs []byte, offset int64, limit int) (found []dispute) {
	block := func(at int) int64 { return (offset + int64(at)) / format.CellSize }
	for _, joins := range []int{0, 8, 64, format.CellSize} {
		found = found[:0]
		for i := range ours {
			if last := len(found) - 1; ours[i] == theirs[i] {
				continue
			} else if last >= 0 && i-found[last].to <= joins && block(i) == block(found[last].from) {
				found[last].to = i + 1
			} else {
				found = append(found, dispute{i, i + 1})
			}
		}
		if len(found) <= limit {
			return found
		}
	}
	for len(found) > limit {
		nearest := 1
		cost := func(i int) (gap, span int) { return found[i].from - found[i-1].to, found[i].to - found[i-1].from }
		for i := range found[1:] {
			gap, span := cost(i + 1)
			if bestGap, bestSpan := cost(nearest); gap/format.CellSize < bestGap/format.CellSize || gap/format.CellSize == bestGap/format.CellSize && span < bestSpan {
				nearest = i + 1
			}
		}
		found[nearest-1].to = found[nearest].to
		found = slices.Delete(found, nearest, nearest+1)
	}
	return found
}

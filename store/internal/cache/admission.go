package cache

import (
	"hash/maphash"
	"math/rand/v2"
)

// recentLoads remembers, roughly, how often chunks were loaded lately. Fresh
// memory costs about as much in page faults as two decodes, so a chunk earns a
// lasting place in the cache only with its third load. Scattered reads then
// reuse a few warm buffers.
type recentLoads struct {
	cacheSize int64
	seed      maphash.Seed
	loads     []load
}

type load struct{ hash, count uint16 }

const (
	loadsToStay = 3
	smallChunk  = 16 << 10
	// maxRecentLoads bounds the table for a huge cache.
	maxRecentLoads = 1 << 20
)

func newRecentLoads(cacheSize int64) recentLoads {
	return recentLoads{cacheSize, maphash.MakeSeed(), make([]load, min(cacheSize/smallChunk+1, maxRecentLoads))}
}

// add notes a load, and reports whether that chunk has earned its place.
func (r recentLoads) add(s *Set, number int64) bool {
	type key struct {
		set    *Set
		number int64
	}
	hash := maphash.Comparable(r.seed, key{s, number})
	// A load is forgotten after about as many others as would have evicted it.
	slots := min(r.cacheSize/s.chunkSize+1, int64(len(r.loads)))
	slot := &r.loads[int64(hash>>32)%slots]
	if slot.hash != uint16(hash) {
		// Left to chance, or two chunks that are read in turn would keep each other out for ever.
		if slot.count%loadsToStay != 0 && rand.IntN(2) == 0 {
			return false
		}
		*slot = load{hash: uint16(hash)}
	}
	slot.count = min(slot.count+1, loadsToStay)
	return slot.count == loadsToStay
}

package bundle

import "sync"

// The store decodes ahead of adjacent reads, and drops each chunk that they have passed. That suits a large file.
// Small files are read only roughly in their order, so they get the looser rule of readAhead, and their chunks stay.
const minStreamedRead = 64 << 10

const (
	recentReads = 8
	// denseReads of the recent ones in one chunk are unlikely to be random.
	denseReads = 4
)

// readAhead follows the reads of one bundle.
type readAhead struct {
	mu     sync.Mutex
	recent [recentReads]int64 // where the chunks of the last reads end
	count  uint
	// asked has the last answers, for two users who read at different places.
	asked [2]int64
}

// note hears of a read, and returns the offset of the next chunk if it is time to decode that.
func (a *readAhead) note(offset int64) (next int64, ok bool) {
	next = (offset/defaultChunkSize + 1) * defaultChunkSize
	a.mu.Lock()
	defer a.mu.Unlock()
	a.recent[a.count%recentReads] = next
	a.count++
	inChunk := 0
	for _, end := range a.recent {
		if end == next {
			inChunk++
		}
	}
	if inChunk < denseReads || next == a.asked[0] || next == a.asked[1] {
		return 0, false
	}
	a.asked = [2]int64{next, a.asked[0]}
	return next, true
}

// decodeAhead brings the chunk at offset into the cache. A failure is left for the read that needs it.
func (r *Reader) decodeAhead(b *openBundle, offset int64) {
	r.mu.Lock()
	b.users++
	r.mu.Unlock()
	go func() {
		defer r.release(b)
		if !b.holds(offset, 1) {
			return
		}
		var first [1]byte
		if _, err := b.blob.ReadAt(first[:], offset); err == nil {
			// The cache keeps a chunk only from its second read on.
			_, _ = b.blob.ReadAt(first[:], offset)
		}
	}()
}

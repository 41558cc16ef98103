package blob

import (
	"sync"
	"sync/atomic"
)

// Memory bounds what all open blobs together hold beside their chunks. A nil Memory bounds nothing.
//
// Some of that can be read again: clean index pages, the list of a log's changes, and the map of
// unused space. Past its limit, the blob that has just grown makes others forget theirs. The rest is
// yet to be written: dirty index pages and staged changes. Past its limit, writers add nothing to it.
type Memory struct {
	rereadableLimit, unwrittenLimit int64
	unwritten                       atomic.Int64

	mu         sync.Mutex
	rereadable int64
	holders    map[*Blob]struct{} // of something rereadable
}

// NewMemory returns a Memory with these limits, in bytes.
func NewMemory(rereadable, unwritten int64) *Memory {
	return &Memory{rereadableLimit: rereadable, unwrittenLimit: unwritten, holders: map[*Blob]struct{}{}}
}

// footprint is one blob's share of a Memory.
type footprint struct{ rereadable, unwritten int64 }

// What things take in memory, with the slack of the slices and maps that hold them.
const (
	pieceFootprint       = 40
	loggedChunkFootprint = 80
	stagedFootprint      = 96
)

func (m *Memory) hasTooMuchUnwritten() bool { return m != nil && m.unwritten.Load() > m.unwrittenLimit }

// unlock releases mu, and first charges for whatever has changed under it.
func (b *Blob) unlock() {
	if now := b.footprint(); now != b.charged && b.Memory != nil {
		b.Memory.charge(b, now)
	}
	b.mu.Unlock()
}

func (b *Blob) footprint() footprint {
	cleanPages, dirtyPages := b.index.Footprint()
	return footprint{
		rereadable: cleanPages + b.space.Footprint() + int64(b.pieceCount*pieceFootprint+len(b.pieces)*loggedChunkFootprint),
		unwritten:  dirtyPages + b.staged.length + int64(len(b.staged.changes)*stagedFootprint),
	}
}

// charge is called under b.mu. It waits for no other blob, whose lock may be held across I/O that hangs.
func (m *Memory) charge(b *Blob, now footprint) {
	m.unwritten.Add(now.unwritten - b.charged.unwritten)
	b.charged.unwritten = now.unwritten
	if now.rereadable == b.charged.rereadable {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.setRereadable(b, now.rereadable)
	if m.rereadable <= m.rereadableLimit {
		return
	}
	// A map's order is random, so files that are read in turn do not all evict each other.
	for other := range m.holders {
		if other != b && other.mu.TryLock() {
			other.forgetRereadable()
			m.setRereadable(other, 0)
			other.mu.Unlock()
		}
		if m.rereadable <= m.rereadableLimit {
			return
		}
	}
}

func (m *Memory) setRereadable(b *Blob, bytes int64) {
	m.rereadable += bytes - b.charged.rereadable
	if b.charged.rereadable = bytes; bytes == 0 {
		delete(m.holders, b)
	} else {
		m.holders[b] = struct{}{}
	}
}

func (b *Blob) forgetRereadable() {
	b.index.ForgetClean()
	b.pieces, b.pieceCount = nil, 0
	if b.space.Footprint() > 0 {
		b.space.ForgetSmallExtents()
		b.surveyed.Store(false)
	}
}

// spillIfShort writes the dirty index pages early, without a commit, when all blobs together have too many.
func (b *Blob) spillIfShort() {
	if b.Memory.hasTooMuchUnwritten() {
		_ = b.index.Flush() // the commit tries again, and reports it
	}
}

// Close gives back the blob's share of the Memory.
func (b *Blob) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.Memory != nil {
		b.Memory.charge(b, footprint{})
	}
}

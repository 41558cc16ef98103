package blob

import (
	"cmp"
	"maps"
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
)

// Which logged changes still apply. The log is read only when a chunk within its
// bounds is wanted. The unexported methods are called under mu.

// span is the chunks in [from, to).
type span struct{ from, to int64 }

// supersede drops the changes to chunks that have been put or cleared.
func (b *Blob) supersede(from, to int64) {
	b.staged.changes = slices.DeleteFunc(b.staged.changes, func(c format.Change) bool {
		return from <= c.Offset>>b.records.ChunkShift && c.Offset>>b.records.ChunkShift < to
	})
	if log := b.onDisk.Log; from >= log.Limit || to <= log.First {
		return
	}
	// Even pieces that are in memory may be forgotten, and read again.
	if gone := (span{from, to}); b.pieces == nil || gone.dropFrom(b.pieces) {
		b.superseded = append(b.superseded, gone)
	}
}

// dropFrom reports whether the span had any pieces.
func (s span) dropFrom(pieces snapshot.Pieces) bool {
	before := len(pieces)
	if s.to-s.from == 1 {
		delete(pieces, s.from)
	} else {
		maps.DeleteFunc(pieces, func(number int64, _ []snapshot.Piece) bool { return s.from <= number && number < s.to })
	}
	return len(pieces) < before
}

// firstInDoubt is the first chunk from number on that an unread log may change, or its Limit.
func (b *Blob) firstInDoubt(number int64) int64 {
	slices.SortFunc(b.superseded, func(x, y span) int { return cmp.Compare(x.from, y.from) })
	number = max(number, b.onDisk.Log.First)
	for _, s := range b.superseded {
		if s.from <= number {
			number = max(number, s.to)
		}
	}
	return min(number, b.onDisk.Log.Limit)
}

// readLog reads the log, unless it says nothing of the chunks in [from, to).
func (b *Blob) readLog(from, to int64) error {
	if b.pieces != nil || b.firstInDoubt(from) >= min(to, b.onDisk.Log.Limit) {
		return nil
	}
	pieces, err := b.onDisk.ReadLog(b.disk)
	if err != nil {
		return err
	}
	for _, s := range b.superseded {
		s.dropFrom(pieces)
	}
	b.pieces = pieces
	for _, ofChunk := range pieces {
		b.pieceCount += len(ofChunk)
	}
	return nil
}

func (b *Blob) piecesOf(number int64) ([]snapshot.Piece, error) {
	err := b.readLog(number, number+1)
	return b.pieces[number], err
}

func (b *Blob) stagedOf(number int64) (changes []format.Change) {
	for _, c := range b.staged.changes {
		if c.Offset>>b.records.ChunkShift == number {
			changes = append(changes, c)
		}
	}
	return changes
}

// Logged lists, in order, the chunks that must be read and put before a commit.
func (b *Blob) Logged() ([]int64, error) {
	b.mu.Lock()
	defer b.unlock()
	return b.logged()
}

func (b *Blob) logged() ([]int64, error) {
	err := b.readLog(0, b.onDisk.Log.Limit)
	numbers := b.pieces.Chunks()
	for _, c := range b.staged.changes {
		numbers = append(numbers, c.Offset>>b.records.ChunkShift)
	}
	slices.Sort(numbers)
	return slices.Compact(numbers), err
}

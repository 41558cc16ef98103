package blob

import (
	"math"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/snapshot"
)

// Read decodes a chunk, or a piece of a classic file, into the buffer that room
// gives. For a hole it does not call room. The chunk may not be changing.
func (b *Blob) Read(number int64, room func(length int) []byte) error {
	for {
		b.mu.Lock()
		ref, err := b.index.Get(number)
		info, records, moves := b.onDisk, b.records, b.moves.Load()
		b.mu.Unlock()
		if info.IsClassic() {
			return info.ReadPiece(b.disk, number, room)
		} else if err != nil || ref.IsHole() {
			return err
		}
		err = records.Decode(b.Decoders, ref, number, room)
		// Compaction may have moved the record and reused its place.
		if !snapshot.IsDamage(err) || b.moves.Load() == moves {
			return err
		}
	}
}

// Reach is Read for a chunk that will be replaced whole: it fails only if a damaged index page is in the way.
func (b *Blob) Reach(number int64, _ func(int) []byte) error {
	_, err := b.lookUp(number)
	return err
}

func (b *Blob) lookUp(number int64) (format.Ref, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.index.Get(number)
}

// Raw is a chunk that is still encoded. The zero value is a hole.
type Raw struct {
	format.Frame
	record []byte
}

// ReadRaw reads and verifies a chunk's record, for PutRaw.
func (b *Blob) ReadRaw(number int64, buffer *codec.Buffer) (raw Raw, err error) {
	ref, err := b.lookUp(number)
	if err == nil && !ref.IsHole() {
		raw.record = buffer.Sized(int(ref.Length))
		raw.Frame, err = b.records.Read(raw.record, ref, index.Place{First: number})
	}
	return raw, err
}

// Next returns the first chunk from number on that holds data, or else that is
// a hole; it may lie past the file's end. What lies under an unreadable page
// counts as data, and the damage comes beside the answer.
func (b *Blob) Next(number int64, wantData bool) (found int64, damage error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for e := range b.index.Entries(number) {
		if e.Level > 0 && e.Err == nil {
			continue
		}
		if e.Err != nil {
			damage = e.Err
		}
		if wantData {
			return e.First, damage
		}
		if e.First > number {
			break
		}
		number = e.Limit()
	}
	if wantData {
		return math.MaxInt64, nil
	}
	return number, damage
}

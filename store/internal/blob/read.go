package blob

import (
	"cmp"
	"math"
	"slices"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/snapshot"
)

// Read decodes a chunk, or a piece of a classic file, into the buffer that room
// gives, and which keeps its bytes when it grows. For a hole it does not call room. The chunk may not be changing.
func (b *Blob) Read(number int64, room func(length int) []byte) error {
	for {
		b.mu.Lock()
		ref, indexErr := b.index.Get(number)
		pieces, logErr := b.piecesOf(number)
		info, records, staged, moves := b.onDisk, b.records, b.stagedOf(number), b.moves.Load()
		b.unlock()
		if info.IsClassic() {
			return info.ReadPiece(b.disk, number, room)
		} else if err := cmp.Or(indexErr, logErr); err != nil {
			return err
		}
		var plain []byte
		err := records.Decode(b.Decoders, ref, pieces, number, func(length int) []byte {
			plain = room(length)
			return plain
		})
		for i := 0; err == nil && i < len(staged); i++ {
			had, from := len(plain), int(staged[i].Offset-number<<records.ChunkShift)
			if to := from + len(staged[i].Data); to > had {
				plain = room(to)
				clear(plain[had:])
			}
			copy(plain[from:], staged[i].Data)
		}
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
	defer b.unlock()
	return b.index.Get(number)
}

// Raw is a chunk that is still encoded. The zero value is a hole.
type Raw struct {
	format.Frame
	record []byte
}

// ReadRaw reads and verifies a chunk's record, for PutRaw. It reports false if the log changes that chunk.
func (b *Blob) ReadRaw(number int64, buffer *codec.Buffer) (raw Raw, whole bool, err error) {
	b.mu.Lock()
	pieces, err := b.piecesOf(number)
	whole = err == nil && len(pieces)+len(b.stagedOf(number)) == 0
	if b.unlock(); whole {
		raw, err = b.readRecord(number, buffer)
	}
	return raw, whole, err
}

func (b *Blob) readRecord(number int64, buffer *codec.Buffer) (raw Raw, err error) {
	ref, err := b.lookUp(number)
	if err == nil && !ref.IsHole() {
		raw.record = buffer.Sized(int(ref.Length))
		raw.Frame, err = b.records.Read(raw.record, ref, index.Place{First: number})
	}
	return raw, err
}

// Next returns the first chunk from number on that holds data, or else that is
// a hole; it may lie past the file's end. What lies under an unreadable page
// or log counts as data, and the damage comes beside the answer.
func (b *Blob) Next(number int64, wantData bool) (found int64, damage error) {
	b.mu.Lock()
	defer b.unlock()
	logged, logDamage := b.logged()
	nextLogged := func(number int64) int64 {
		next := int64(math.MaxInt64)
		if i, _ := slices.BinarySearch(logged, number); i < len(logged) {
			next = logged[i]
		}
		if doubtful := b.firstInDoubt(number); logDamage != nil && doubtful < b.onDisk.Log.Limit {
			next = min(next, doubtful)
		}
		return next
	}
	found, damage = b.nextInIndex(number, wantData)
	if wantData {
		return min(found, nextLogged(number)), cmp.Or(damage, logDamage)
	}
	for nextLogged(found) == found {
		if found++; logDamage != nil {
			found = max(found, b.onDisk.Log.Limit)
		}
		found, damage = b.nextInIndex(found, false)
	}
	return found, cmp.Or(damage, logDamage)
}

func (b *Blob) nextInIndex(number int64, wantData bool) (found int64, damage error) {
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

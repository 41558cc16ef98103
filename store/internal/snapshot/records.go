package snapshot

import (
	"errors"
	"io"
	"iter"

	"github.com/zeebo/xxh3"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
)

// Records reads and verifies the records of one blob.
type Records struct {
	Source     Source
	ChunkShift uint8
	seal       *seal
}

// Damage describes the loss of all that lies at or under a place.
func (r Records) Damage(at index.Place, cause error) *DamageError {
	limit := int64(format.MaxSize >> r.ChunkShift)
	first := min(at.First, limit)
	return &DamageError{Offset: first << r.ChunkShift, Length: (min(at.Limit(), limit) - first) << r.ChunkShift, Cause: cause}
}

// Read fills record, which is ref.Length long.
func (r Records) Read(record []byte, ref format.Ref, at index.Place) (format.Frame, error) {
	frame, err := r.readFrom(r.Source, record, ref, at)
	if err != nil {
		return r.heal(record, ref, at, err)
	}
	return frame, nil
}

func (r Records) readFrom(source io.ReaderAt, record []byte, ref format.Ref, at index.Place) (format.Frame, error) {
	if err := ReadFull(source, record, ref.Offset); err != nil {
		return format.Frame{}, err
	}
	return format.Verify(record, ref, at.First, r.ChunkShift)
}

// Decode puts a chunk into the buffer that room gives: its record, which may be
// a hole, and then its pieces of the log. For a hole without pieces it does not call room.
func (r Records) Decode(decoders *codec.Pool, ref format.Ref, pieces []Piece, number int64, room func(length int) []byte) error {
	var plain []byte
	reach := 0
	for _, p := range pieces {
		reach = max(reach, int(p.End))
	}
	roomForAll := func(length int) []byte {
		plain = room(max(length, reach))
		clear(plain[length:])
		return plain[:length]
	}
	if !ref.IsHole() {
		if err := r.decodeRecord(decoders, ref, number, roomForAll); err != nil {
			return err
		}
	} else if reach > 0 {
		roomForAll(0)
	}
	if err := r.patch(plain, pieces); err != nil {
		return r.Damage(index.Place{First: number}, err)
	}
	return nil
}

func (r Records) decodeRecord(decoders *codec.Pool, ref format.Ref, number int64, room func(length int) []byte) error {
	buffer := codec.NewBuffer()
	defer buffer.Free()
	record, at := buffer.Sized(int(ref.Length)), index.Place{First: number}
	frame, err := r.Read(record, ref, at)
	if err != nil {
		return err
	}
	plain := room(frame.PlainSize)
	if err := decoders.Decode(plain, record[format.FrameSize:], frame.Kind); err != nil {
		return r.Damage(at, err)
	}
	if xxh3.Hash(plain) != frame.PlainSum {
		return r.Damage(at, errors.New("a decoded chunk fails its checksum"))
	}
	return nil
}

// ReadPage is an index.ReadPage.
func (r Records) ReadPage(refs *index.Refs, ref format.Ref, at index.Place) error {
	record := make([]byte, ref.Length)
	if _, err := r.Read(record, ref, at); err != nil {
		return err
	}
	if err := format.ParsePage(refs, record[format.FrameSize:], at.Level); err != nil {
		return r.Damage(at, err)
	}
	return nil
}

// Entries yields the committed index, or a classic file's pieces, from a plain offset on.
func (i Info) Entries(b Source, from int64) iter.Seq[index.Entry] {
	return i.EntriesBy(i.Records(b, nil), from)
}

// EntriesBy is Entries with a chosen reader.
func (i Info) EntriesBy(r Records, from int64) iter.Seq[index.Entry] {
	first := from >> i.Header.ChunkShift
	if !i.IsClassic() {
		return index.New(i.Header, r.ReadPage, nil).Entries(first)
	}
	return func(yield func(index.Entry) bool) {
		for number := first; number<<classicChunkShift < i.Size(); number++ {
			if !yield(index.Entry{Place: index.Place{First: number}, Ref: format.Ref{Kind: i.ClassicKind}}) {
				return
			}
		}
	}
}

// ReadFull fills p, or fails.
func ReadFull(b io.ReaderAt, p []byte, offset int64) error {
	n, err := b.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return errors.New("the blob is cut short")
	}
	return err
}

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
}

// Damage describes the loss of all that lies at or under a place.
func (r Records) Damage(at index.Place, cause error) *DamageError {
	limit := int64(format.MaxSize >> r.ChunkShift)
	first := min(at.First, limit)
	return &DamageError{Offset: first << r.ChunkShift, Length: (min(at.Limit(), limit) - first) << r.ChunkShift, Cause: cause}
}

// Read fills record, which is ref.Length long.
func (r Records) Read(record []byte, ref format.Ref, at index.Place) (frame format.Frame, err error) {
	if err = ReadFull(r.Source, record, ref.Offset); err == nil {
		frame, err = format.Verify(record, ref, at.First, r.ChunkShift)
	}
	if err != nil {
		return frame, r.Damage(at, err)
	}
	return frame, nil
}

// Decode reads a chunk's record and decodes it into the buffer that room gives.
func (r Records) Decode(decoders *codec.Pool, ref format.Ref, number int64, room func(length int) []byte) error {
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
	first := from >> i.Header.ChunkShift
	if !i.IsClassic() {
		return index.New(i.Header, Records{b, i.Header.ChunkShift}.ReadPage, nil).Entries(first)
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

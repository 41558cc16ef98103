package store

import (
	"errors"

	"github.com/zeebo/xxh3"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
)

// records reads and verifies the records of one blob.
type records struct {
	backing    Backing
	chunkShift uint8
}

func (f *File) records() records { return records{f.backing, f.chunkShift} }

// damage describes the loss of all that lies at or under a place.
func (r records) damage(at index.Place, cause error) *DamageError {
	limit := int64(format.MaxSize >> r.chunkShift)
	first := min(at.First, limit)
	return &DamageError{Offset: first << r.chunkShift, Length: (min(at.Limit(), limit) - first) << r.chunkShift, Cause: cause}
}

// read fills record, which is ref.Length long.
func (r records) read(record []byte, ref format.Ref, at index.Place) (frame format.Frame, err error) {
	if err = readFull(r.backing, record, ref.Offset); err == nil {
		frame, err = format.Verify(record, ref, at.First, r.chunkShift)
	}
	if err != nil {
		return frame, r.damage(at, err)
	}
	return frame, nil
}

// decode reads a chunk's record and decodes it into the buffer that room gives.
func (r records) decode(s *scratch, ref format.Ref, number int64, room func(length int) []byte) error {
	record, at := s.bytes(int(ref.Length)), index.Place{First: number}
	frame, err := r.read(record, ref, at)
	if err != nil {
		return err
	}
	plain := room(frame.PlainSize)
	if err := s.Decode(plain, record[format.FrameSize:], frame.Kind); err != nil {
		return r.damage(at, err)
	}
	if xxh3.Hash(plain) != frame.PlainSum {
		return r.damage(at, errors.New("a decoded chunk fails its checksum"))
	}
	return nil
}

// ReadPage implements index.Storage.
func (r records) ReadPage(refs *index.Refs, ref format.Ref, at index.Place) error {
	record := make([]byte, ref.Length)
	if _, err := r.read(record, ref, at); err != nil {
		return err
	}
	if err := format.ParsePage(refs, record[format.FrameSize:], at.Level); err != nil {
		return r.damage(at, err)
	}
	return nil
}

// committedIndex is a private, read-only view of the index that header leads to.
func committedIndex(b Backing, header format.Header) *index.Index {
	return index.New(pageStorage{records: records{b, header.ChunkShift}}, header.Root, int(header.Depth))
}

func (f *File) lookUp(number int64) (format.Ref, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.index.Get(number)
}

// fill decodes a chunk into k, which is busy and empty; a hole leaves it empty.
// The caller holds layout or writeMu.
func (f *File) fill(k *chunk) error {
	room := func(length int) []byte {
		f.store.cache.resize(k, length, 0)
		f.store.decoded.Add(int64(length))
		return k.data
	}
	if info := f.Info(); info.IsClassic() {
		offset := k.number << f.chunkShift
		if offset >= info.Size() {
			return nil
		}
		return info.readClassic(f.backing, room(int(min(f.chunkSize(), info.Size()-offset))), offset)
	}
	ref, err := f.lookUp(k.number)
	if err != nil || ref.IsHole() {
		return err
	}
	s := f.store.decoders.get()
	defer f.store.decoders.put(s)
	return f.records().decode(s, ref, k.number, room)
}

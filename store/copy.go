package store

import (
	"errors"
	"io"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
)

// CopyFrom copies length bytes, or as many as src has, from src at srcOffset
// to f at offset. Chunks that line up move as they are, without being decoded,
// and holes stay holes. src may be f if the ranges do not overlap.
func (f *File) CopyFrom(src *File, srcOffset, offset, length int64) (done int64, err error) {
	if srcOffset < 0 {
		return 0, errBadRange
	}
	length = min(length, max(src.Size()-srcOffset, 0))
	if err := checkRange(offset, length); err != nil {
		return 0, err
	}
	var buffer scratch
	reader := src.NewReader()
	for done < length && err == nil {
		var n int64
		n, err = f.copySome(reader, &buffer, srcOffset+done, offset+done, length-done)
		done += n
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return done, err
}

// copySome never holds locks of both files, so two opposite copies cannot deadlock.
func (f *File) copySome(src *Reader, buffer *scratch, srcOffset, offset, length int64) (int64, error) {
	var whole rawChunk
	err := src.file.despiteWriters(func() (err error) {
		whole, err = src.file.readRaw(buffer, srcOffset, length)
		return err
	})
	if err != nil {
		return 0, err
	}
	if whole.covers > 0 {
		if moved, err := f.writeRaw(whole, offset); err != nil {
			return 0, err
		} else if moved {
			return whole.covers, nil
		}
	}
	chunkSize := src.file.currentChunkSize()
	plain := buffer.bytes(int(min(length, chunkSize-srcOffset%chunkSize)))
	n, readErr := src.ReadAt(plain, srcOffset)
	if n, err = f.WriteAt(plain[:n], offset); err == nil {
		err = readErr
	}
	return int64(n), err
}

// rawChunk is one chunk's record, or with none a run of holes.
type rawChunk struct {
	covers int64 // plain bytes; 0 if the range must be copied decoded
	record []byte
	frame  format.Frame
}

func (f *File) readRaw(buffer *scratch, offset, length int64) (rawChunk, error) {
	if data, _, err := f.NextData(offset); err != nil || data > offset {
		return rawChunk{covers: min(data-offset, length)}, err
	}
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	covers := min(f.chunkSize(), f.Size()-offset)
	if f.Info().IsClassic() || offset%f.chunkSize() != 0 || covers <= 0 || covers > length || f.Unstored() > 0 {
		return rawChunk{}, nil
	}
	at := index.Place{First: offset >> f.chunkShift}
	ref, err := f.lookUp(at.First)
	if err != nil || ref.IsHole() {
		return rawChunk{}, err
	}
	raw := rawChunk{covers: covers, record: buffer.bytes(int(ref.Length))}
	raw.frame, err = f.records().read(raw.record, ref, at)
	return raw, err
}

// writeRaw reports false if the chunk does not line up with one of f's.
func (f *File) writeRaw(raw rawChunk, offset int64) (bool, error) {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if err := f.prepare(); err != nil {
		return false, err
	}
	end := offset + raw.covers
	var err error
	switch {
	case raw.record == nil:
		err = f.zero(offset, min(end, f.Size()))
	case raw.frame.ChunkShift != f.chunkShift || offset%f.chunkSize() != 0,
		raw.covers < f.chunkSize() && end < f.Size(), int64(raw.frame.PlainSize) > raw.covers:
		return false, nil
	default:
		err = f.replaceChunk(raw, offset>>f.chunkShift)
	}
	if err != nil {
		return false, err
	}
	f.markChanged()
	f.size.Store(max(f.Size(), end))
	return true, nil
}

func (f *File) replaceChunk(raw rawChunk, number int64) error {
	if !f.Info().isBlob {
		if err := f.ensureHeader(); err != nil {
			return err
		}
	}
	raw.frame.Number = number
	ref := f.seal(raw.record, raw.frame)
	f.layout.Lock()
	defer f.layout.Unlock()
	return f.store.cache.discard(f, number, number+1, func() error {
		f.mu.Lock()
		offset := f.space.Allocate(int64(len(raw.record)))
		f.mu.Unlock()
		return f.writeChunkRecord(raw.record, format.Place(raw.record, ref, offset), number)
	})
}

package store

import (
	"errors"
	"io"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/codec"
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
	var buffer codec.Buffer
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
func (f *File) copySome(src *Reader, buffer *codec.Buffer, srcOffset, offset, length int64) (int64, error) {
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
	chunkSize := src.file.chunkSize.Load()
	plain := buffer.Sized(int(min(length, chunkSize-srcOffset%chunkSize)))
	n, readErr := src.ReadAt(plain, srcOffset)
	if n, err = f.WriteAt(plain[:n], offset); err == nil {
		err = readErr
	}
	return int64(n), err
}

// rawChunk is one chunk, still encoded, or a run of holes.
type rawChunk struct {
	covers int64 // plain bytes; 0 if the range must be copied decoded
	blob.Raw
}

func (f *File) readRaw(buffer *codec.Buffer, offset, length int64) (rawChunk, error) {
	if data, _, err := f.NextData(offset); err != nil || data > offset {
		return rawChunk{covers: min(data-offset, length)}, err
	}
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	chunkSize := f.chunkSize.Load()
	covers := min(chunkSize, f.Size()-offset)
	if f.Info().IsClassic() || offset%chunkSize != 0 || covers <= 0 || covers > length || f.Unstored() > 0 {
		return rawChunk{}, nil
	}
	raw, whole, err := f.blob.ReadRaw(offset/chunkSize, buffer)
	if !whole {
		return rawChunk{}, err
	}
	return rawChunk{covers, raw}, err
}

// writeRaw reports false if the chunk does not line up with one of f's.
func (f *File) writeRaw(raw rawChunk, offset int64) (bool, error) {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	end := offset + raw.covers
	if err := f.admit(byteRange{offset, end}); err != nil {
		return false, err
	}
	chunkSize := f.chunkSize.Load()
	var err error
	switch number := offset / chunkSize; {
	case raw.Length == 0:
		err = f.zero(offset, min(end, f.Size()))
	case 1<<raw.ChunkShift != chunkSize || offset%chunkSize != 0,
		raw.covers < chunkSize && end < f.Size(), int64(raw.PlainSize) > raw.covers:
		return false, nil
	default:
		f.layout.Lock()
		defer f.layout.Unlock()
		err = f.chunks.Discard(number, number+1, func() error { return f.blob.PutRaw(number, raw.Raw) })
	}
	if err == nil {
		f.markChanged(max(f.Size(), end))
	}
	return err == nil, err
}

package store

import (
	"bytes"
	"time"

	"lz78fs/store/internal/cache"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
)

// zeros is never written to.
var zeros [MaxChunkSize]byte

func isZero(chunk []byte) bool { return bytes.Equal(chunk, zeros[:len(chunk)]) }

// WriteAt implements io.WriterAt. The data reaches the blob by the next commit.
func (f *File) WriteAt(p []byte, offset int64) (int, error) {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	return f.write(p, offset)
}

// Append writes p at the end of the file.
func (f *File) Append(p []byte) (int, error) {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	return f.write(p, f.Size())
}

func checkRange(offset, length int64) error {
	switch {
	case offset < 0 || length < 0:
		return errBadRange
	case offset > format.MaxSize || length > format.MaxSize-offset:
		return snapshot.ErrTooLarge
	}
	return nil
}

func (f *File) write(p []byte, offset int64) (int, error) {
	return f.writePart(p, offset, byteRange{offset, offset + int64(len(p))})
}

// writePart writes p as part of a change that replaces whole.
func (f *File) writePart(p []byte, offset int64, whole byteRange) (done int, err error) {
	if err := checkRange(offset, int64(len(p))); err != nil || len(p) == 0 {
		return 0, err
	}
	if !f.changed && f.writable.Load() && f.blob.CanStage(len(p)) {
		// The log cannot build on damage, but a new chunk may replace it.
		if done, err = byChunk(f.logChunk, p, offset); !snapshot.IsDamage(err) {
			return done, err
		}
	}
	if err := f.admit(whole); err != nil {
		return done, err
	}
	n, err := byChunk(f.writeChunk, p[done:], offset+int64(done))
	return done + n, err
}

func byChunk(writeChunk func(p []byte, offset int64) (int, error), p []byte, offset int64) (done int, err error) {
	for done < len(p) {
		n, err := writeChunk(p[done:], offset+int64(done))
		if err != nil {
			return done, err
		}
		done += n
	}
	return done, nil
}

// writeChunk writes as much of p as falls in the chunk at offset.
func (f *File) writeChunk(p []byte, offset int64) (int, error) {
	chunkSize := f.chunkSize.Load()
	number, from := offset/chunkSize, int(offset%chunkSize)
	p = p[:min(len(p), int(chunkSize)-from)]
	to, end := from+len(p), offset+int64(len(p))
	full := to == int(chunkSize)
	if err := f.chunks.Throttle(full); err != nil {
		return 0, err
	}
	load := f.loadChunk
	if from == 0 && (full || end >= f.Size()) {
		load = f.blob.Reach
	}
	k, err := f.chunks.Edit(number, load)
	if err != nil {
		return 0, err
	}
	// Only a file's first chunk starts small: most files are.
	overwrite(k, p, from, int(min(number, 1)*chunkSize))
	f.markChanged(max(f.Size(), end))
	k.Edited(full && (from == 0 || offset == f.writeEnd))
	f.writeEnd = end
	return len(p), nil
}

func overwrite(k *cache.Chunk, p []byte, from, capacity int) {
	if had, to := len(k.Data()), from+len(p); to > had {
		clear(k.Resize(to, capacity)[min(had, from):from])
	}
	copy(k.Data()[from:], p)
}

// storeChunk is the cache's way to write back. It may run under another file's writeMu.
func (f *File) storeChunk(number int64, plain []byte) error {
	if isZero(plain) {
		return f.blob.Clear(number, number+1)
	}
	f.store.encoded.Add(int64(len(plain)))
	return f.blob.Put(number, plain, f.codec.choice(), f.soleSize.Load())
}

// prepare comes before every change but emptying.
func (f *File) prepare() error {
	if !f.writable.Load() {
		return errNotWritable
	}
	switch err := f.blob.Secure(); {
	case err != nil || f.changed:
		return err
	case f.Info().IsClassic():
		return f.convert()
	}
	return f.blob.Reclaim()
}

func (f *File) markChanged(size int64) {
	f.changed = true
	f.markEdited(size)
}

func (f *File) markEdited(size int64) {
	now := time.Now()
	f.modTime.Store(&now)
	f.size.Store(size)
	f.edited, f.unflushed = true, true
	f.startTimer()
}

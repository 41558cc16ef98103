package store

import (
	"math"

	"lz78fs/store/internal/cache"
)

// Truncate sets the plain size. Growth is a hole. Emptying a file needs no
// free space, and takes effect without a commit.
func (f *File) Truncate(size int64) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	return f.truncate(size)
}

// Grow extends the file to size with a hole, if it is shorter.
func (f *File) Grow(size int64) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if size >= 0 && size <= f.Size() {
		return nil
	}
	return f.truncate(size)
}

func (f *File) truncate(size int64) error {
	if size == 0 {
		return f.empty()
	}
	err := checkRange(size, 0)
	if err == nil {
		err = f.admit(byteRange{size, f.Size()})
	}
	if err == nil && size < f.Size() {
		err = f.shrink(size)
	}
	if err == nil {
		f.markChanged(size)
	}
	return err
}

func (f *File) empty() error {
	if !f.writable.Load() {
		return errNotWritable
	}
	f.layout.Lock()
	defer f.layout.Unlock()
	if err := f.chunks.Discard(0, math.MaxInt64, f.blob.Empty); err != nil {
		return err
	}
	f.adopt()
	f.store.setFailedSync(f.options.ID, nil)
	f.markChanged(0)
	return nil
}

// shrink does all that can fail before it changes anything.
func (f *File) shrink(size int64) (err error) {
	chunkSize := f.chunkSize.Load()
	keep := int(size % chunkSize)
	f.layout.Lock()
	defer f.layout.Unlock()
	var last *cache.Chunk
	if keep > 0 {
		if last, err = f.chunks.Edit(size/chunkSize, f.loadChunk); err != nil {
			return err
		}
	}
	if err = f.dropChunks((size+chunkSize-1)/chunkSize, math.MaxInt64); err == nil {
		f.size.Store(size)
	}
	switch {
	case last == nil:
	case err == nil && len(last.Data()) > keep:
		last.Resize(keep, 0)
		last.Edited(false)
	default:
		last.Unedited()
	}
	return err
}

// dropChunks turns the chunks in [from, to) into holes. The caller holds layout.
func (f *File) dropChunks(from, to int64) error {
	return f.chunks.Discard(from, to, func() error { return f.blob.Clear(from, to) })
}

// Zero makes a range read as zeros, without changing the size. Whole chunks become holes.
func (f *File) Zero(offset, length int64) error {
	if offset < 0 || length < 0 {
		return errBadRange
	}
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if err := f.prepare(); err != nil {
		return err
	}
	return f.zero(offset, offset+min(length, f.Size()-offset))
}

func (f *File) zero(start, end int64) error {
	if start >= end {
		return nil
	}
	chunkSize := f.chunkSize.Load()
	whole, mask := byteRange{start, end}, chunkSize-1
	headEnd := min((start+mask)&^mask, end)
	tailStart := max(end&^mask, headEnd)
	if _, err := f.writePart(zeros[:headEnd-start], start, whole); err != nil {
		return err
	}
	if headEnd < tailStart {
		if err := f.admit(whole); err != nil {
			return err
		}
		f.layout.Lock()
		err := f.dropChunks(headEnd/chunkSize, tailStart/chunkSize)
		f.layout.Unlock()
		if err != nil {
			return err
		}
		f.markChanged(f.Size())
	}
	_, err := f.writePart(zeros[:end-tailStart], tailStart, whole)
	return err
}

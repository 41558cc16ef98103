package store

import (
	"math"
	"time"
)

// Truncate sets the plain size. Growth is a hole. Emptying a file needs no
// free space, and takes effect without a commit.
func (f *File) Truncate(size int64) error {
	if err := checkRange(size, 0); err != nil {
		return err
	}
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if size == 0 {
		return f.empty()
	}
	if err := f.prepare(); err != nil {
		return err
	}
	if size < f.Size() {
		return f.shrink(size)
	}
	f.markChanged()
	f.size.Store(size)
	return nil
}

// Grow extends the file to size with a hole, if it is shorter.
func (f *File) Grow(size int64) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if err := checkRange(size, 0); err != nil || size <= f.Size() {
		return err
	}
	if err := f.prepare(); err != nil {
		return err
	}
	f.markChanged()
	f.size.Store(size)
	return nil
}

func (f *File) empty() error {
	if !f.writable.Load() {
		return errNotWritable
	}
	wasClassic := f.mayBeClassicOnDisk()
	f.layout.Lock()
	defer f.layout.Unlock()
	err := f.store.cache.discard(f, 0, math.MaxInt64, func() error { return f.backing.Truncate(0) })
	if err != nil {
		return err
	}
	f.adopt(Info{}, 0)
	_ = f.early.wait() // what it failed to sync is gone
	f.syncErr = nil
	f.store.setFailedSync(f.options.ID, nil)
	f.markChanged()
	if wasClassic {
		// With no checksum, its old start would decode our new records into garbage.
		err = f.sync(false)
	}
	f.freshUntil = time.Now().Add(freshFor)
	return err
}

// mayBeClassicOnDisk reports whether a power cut could still leave a classic
// file. A conversion's header may be unsynced while the old stream lies unused.
func (f *File) mayBeClassicOnDisk() bool {
	return f.Info().IsClassic() || f.syncErr != nil || !f.syncedAsBlob && f.usage().waste > 0
}

// shrink does all that can fail before it changes anything.
func (f *File) shrink(size int64) error {
	cache := f.store.cache
	keep := int(size & (f.chunkSize() - 1))
	f.layout.Lock()
	defer f.layout.Unlock()
	var last *chunk
	if keep > 0 {
		var err error
		if last, err = f.editChunk(size>>f.chunkShift, true); err != nil {
			return err
		}
	}
	err := f.dropChunks((size+f.chunkSize()-1)>>f.chunkShift, math.MaxInt64)
	switch {
	case last == nil:
	case err == nil && len(last.data) > keep:
		cache.resize(last, keep, 0)
		cache.edited(last, false)
	default:
		cache.unedited(last)
	}
	if err == nil {
		f.markChanged()
		f.size.Store(size)
	}
	return err
}

// dropChunks turns the chunks in [from, to) into holes. The caller holds layout.
func (f *File) dropChunks(from, to int64) error {
	return f.store.cache.discard(f, from, to, func() error {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.index.Clear(from, to)
	})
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
	mask := f.chunkSize() - 1
	headEnd := min((start+mask)&^mask, end)
	tailStart := max(end&^mask, headEnd)
	if _, err := f.write(zeros[:headEnd-start], start); err != nil {
		return err
	}
	if headEnd < tailStart {
		f.layout.Lock()
		err := f.dropChunks(headEnd>>f.chunkShift, tailStart>>f.chunkShift)
		f.layout.Unlock()
		if err != nil {
			return err
		}
		f.markChanged()
	}
	_, err := f.write(zeros[:end-tailStart], tailStart)
	return err
}

package store

import (
	"time"

	"lz78fs/store/internal/format"
)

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
		return errTooLarge
	}
	return nil
}

func (f *File) write(p []byte, offset int64) (done int, err error) {
	if err := checkRange(offset, int64(len(p))); err != nil || len(p) == 0 {
		return 0, err
	}
	if err := f.prepare(); err != nil {
		return 0, err
	}
	for done < len(p) {
		n, err := f.writeChunk(p[done:], offset+int64(done))
		if err != nil {
			return done, err
		}
		done += n
	}
	return done, nil
}

// writeChunk writes as much of p as falls in the chunk at offset.
func (f *File) writeChunk(p []byte, offset int64) (int, error) {
	cache := f.store.cache
	from := int(offset & (f.chunkSize() - 1))
	p = p[:min(len(p), int(f.chunkSize())-from)]
	to, end := from+len(p), offset+int64(len(p))
	full := to == int(f.chunkSize())
	if err := cache.throttle(f, full); err != nil {
		return 0, err
	}

	k, err := f.editChunk(offset>>f.chunkShift, from > 0 || !full && end < f.Size())
	if err != nil {
		return 0, err
	}
	if had := len(k.data); to > had {
		// Only a file's first chunk starts small: most files are.
		cache.resize(k, to, int(min(k.number, 1)<<f.chunkShift))
		clear(k.data[min(had, from):from])
	}
	copy(k.data[from:], p)
	f.markChanged()
	cache.edited(k, full && (from == 0 || offset == f.writeEnd))
	f.writeEnd = end
	f.size.Store(max(f.Size(), end))
	return len(p), nil
}

// editChunk returns a chunk, busy, with its old content if keep is set.
func (f *File) editChunk(number int64, keep bool) (k *chunk, err error) {
	k, cached := f.store.cache.edit(f, number)
	switch {
	case cached:
	case keep:
		err = f.fill(k)
	default:
		// Under a damaged index page the write must fail now, not at the commit.
		_, err = f.lookUp(number)
	}
	if err != nil {
		f.store.cache.abandon(k)
		return nil, err
	}
	return k, nil
}

// prepare comes before every change but emptying.
func (f *File) prepare() error {
	switch {
	case !f.writable.Load():
		return errNotWritable
	case f.syncErr != nil:
		return f.syncErr
	}
	switch info := f.Info(); {
	case info.IsClassic():
		return f.convert(info)
	case !info.isBlob && !f.isFresh():
		// The file may be durable as empty: a power cut must not leave it
		// with records and no header.
		if err := f.ensureHeader(); err != nil {
			return err
		}
		return f.sync(false)
	case !f.changed:
		return f.reclaim()
	}
	return nil
}

func (f *File) isFresh() bool { return time.Now().Before(f.freshUntil) }

func (f *File) markChanged() {
	now := time.Now()
	f.modTime.Store(&now)
	f.edited, f.unflushed, f.changed = true, true, true
	f.startTimer()
}

package store

import (
	"io"
	"os"
	"time"
)

// staleRetries is how often a read starts over when another writer's commits
// keep taking its records away.
const staleRetries = 8

// View is a range of a file, lent straight from the cache. Writes to its
// chunks wait until Release.
type View struct {
	// Slices hold the range in order. They must not be changed.
	Slices [][]byte
	// Len is their total length; it falls short only at the end of the file.
	Len int

	cache  *cache
	pinned []pinnedChunk
}

type pinnedChunk struct {
	chunk  *chunk
	served int
}

// Release returns the view's chunks to the cache.
func (v *View) Release() {
	for _, p := range v.pinned {
		v.cache.unpin(p.chunk, p.served)
	}
	v.Slices, v.pinned, v.Len = nil, nil, 0
}

// CopyTo copies the view into dst and returns the number of bytes copied.
func (v *View) CopyTo(dst []byte) (n int) {
	for _, slice := range v.Slices {
		n += copy(dst[n:], slice)
	}
	return n
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	return readThrough(p, offset, func(offset int64, length int) (*View, error) { return f.view(offset, length, false) })
}

// readThrough reads in pieces, so that a large p does not pin more than the cache holds.
func readThrough(p []byte, offset int64, view func(offset int64, length int) (*View, error)) (done int, err error) {
	for done < len(p) {
		length := min(len(p)-done, MaxChunkSize)
		v, err := view(offset+int64(done), length)
		if err != nil {
			return done, err
		}
		n := v.CopyTo(p[done:])
		v.Release()
		if done += n; n < length {
			return done, io.EOF
		}
	}
	return done, nil
}

func (f *File) view(offset int64, length int, streaming bool) (*View, error) {
	if offset < 0 || length < 0 {
		return nil, errBadRange
	}
	v := &View{cache: f.store.cache}
	err := f.despiteWriters(func() error {
		err := f.gather(v, offset, int64(length), streaming)
		if err != nil {
			v.Release()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return v, nil
}

// despiteWriters runs read until it works. What looks like damage is only that
// if the header has not changed: another process may have reused the space.
func (f *File) despiteWriters(read func() error) error {
	cacheDropped := false
	for attempt := range staleRetries {
		soleWriter, before := f.writable.Load(), f.Info()
		err := read()
		if !isDamage(err) || soleWriter {
			return err
		}
		if !cacheDropped || attempt > 1 {
			f.backing.DropCache()
		}
		if refreshErr := f.Refresh(); refreshErr != nil {
			return refreshErr
		}
		if f.Info() == before && cacheDropped {
			return err
		}
		cacheDropped = true
		time.Sleep(time.Duration(attempt) * time.Millisecond)
	}
	return ErrStale
}

func (f *File) gather(v *View, offset, length int64, streaming bool) error {
	f.layout.RLock()
	defer f.layout.RUnlock()
	if f.closed {
		return os.ErrClosed
	}
	for end := offset + min(length, f.Size()-offset); offset < end; {
		from := int(offset & (f.chunkSize() - 1))
		n := int(min(f.chunkSize()-int64(from), end-offset))
		k, err := f.pinChunk(offset >> f.chunkShift)
		if err != nil {
			return err
		}
		var data []byte
		if k != nil {
			data = k.data[min(from, len(k.data)):min(from+n, len(k.data))]
			pinned := pinnedChunk{chunk: k}
			if streaming {
				pinned.served = len(data)
			}
			v.pinned = append(v.pinned, pinned)
			v.Slices = append(v.Slices, data)
		}
		if len(data) < n {
			v.Slices = append(v.Slices, zeros[:n-len(data)])
		}
		v.Len += n
		offset += int64(n)
	}
	return nil
}

// pinChunk returns a decoded chunk, or nil for a hole.
func (f *File) pinChunk(number int64) (*chunk, error) {
	k, cached := f.store.cache.pin(f, number)
	if cached {
		f.store.hits.Add(1)
		return k, nil
	}
	k, err := f.load(k)
	if k != nil {
		f.store.misses.Add(1)
	}
	return k, err
}

// load fills a chunk that the cache just made, and returns it pinned, or nil.
func (f *File) load(k *chunk) (*chunk, error) {
	if err := f.fill(k); err != nil || len(k.data) == 0 {
		f.store.cache.abandon(k)
		return nil, err
	}
	f.store.cache.loaded(k)
	return k, nil
}

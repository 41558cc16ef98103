package store

import (
	"io"
	"os"
	"time"

	"lz78fs/store/internal/cache"
	"lz78fs/store/internal/snapshot"
)

// Reader follows one user's reads of a File, and has the workers decode ahead
// while they are sequential. It is safe for concurrent use.
type Reader struct {
	file   *File
	stream *cache.Stream // nil for one that never reads ahead
}

// NewReader returns a Reader at the start of the file.
func (f *File) NewReader() *Reader { return &Reader{f, f.chunks.NewStream()} }

// Start begins decoding the first chunks, in the expectation of a read.
func (r *Reader) Start() { r.stream.Start(r.file.Size()) }

// View is a range of a file, lent straight from the cache. Writes to its
// chunks wait until Release.
type View struct {
	// Slices hold the range in order. They must not be changed.
	Slices [][]byte
	// Len is their total length; it falls short only at the end of the file.
	Len int

	pinned []pinnedChunk
}

type pinnedChunk struct {
	chunk  *cache.Chunk
	served int
}

// Release returns the view's chunks to the cache.
func (v *View) Release() {
	for _, p := range v.pinned {
		p.chunk.Unpin(p.served)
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
	return (&Reader{file: f}).ReadAt(p, offset)
}

// ReadAt implements io.ReaderAt. It reads in pieces, so that a large p does not pin more than the cache holds.
func (r *Reader) ReadAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) {
		length := min(len(p)-done, MaxChunkSize)
		v, err := r.View(offset+int64(done), length)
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

// View lends length bytes at offset, or as many as the file has.
func (r *Reader) View(offset int64, length int) (*View, error) {
	if offset < 0 || length < 0 {
		return nil, errBadRange
	}
	f, v := r.file, new(View)
	streaming := r.stream != nil && r.stream.Note(offset, int64(length), f.Size())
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
	const brakeAt = 2 // real damage is known before that
	cacheDropped := false
	for attempt := range snapshot.StaleRetries {
		soleWriter, before := f.writable.Load(), f.Info()
		err := read()
		if snapshot.IsDamage(err) && soleWriter && attempt == 0 && f.rollBackIfFailed() {
			continue
		}
		if !snapshot.IsDamage(err) || soleWriter {
			return err
		}
		if attempt == brakeAt {
			f.store.brake.hold()
			defer f.store.brake.release()
		}
		// The pause comes first, so that the next read follows the refresh at once.
		time.Sleep(time.Duration(attempt-1) * time.Millisecond)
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
	}
	return ErrStale
}

func (f *File) gather(v *View, offset, length int64, streaming bool) error {
	f.layout.RLock()
	defer f.layout.RUnlock()
	chunkSize := f.chunkSize.Load()
	for end := offset + min(length, f.Size()-offset); offset < end; {
		from := int(offset % chunkSize)
		n := int(min(chunkSize-int64(from), end-offset))
		k, err := f.chunks.Pin(offset / chunkSize)
		if err != nil {
			return err
		}
		var data []byte
		if k != nil {
			data = k.Data()
			data = data[min(from, len(data)):min(from+n, len(data))]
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

// loadChunk is the cache's way to load.
func (f *File) loadChunk(number int64, room func(length int) []byte) error {
	if f.closed.Load() {
		return os.ErrClosed
	}
	return f.blob.Read(number, func(length int) []byte {
		f.store.decoded.Add(int64(length))
		return room(length)
	})
}

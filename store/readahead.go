package store

const (
	// sequentialAfter is how many adjacent bytes make a reader sequential.
	sequentialAfter = 64 << 10
	// streamingAfter is how many make it unlikely to come back for them.
	streamingAfter = 1 << 20
)

// Reader follows one user's reads of a File, and has the workers decode ahead
// while they are sequential. It is safe for concurrent use.
type Reader struct {
	file *File

	// Guarded by cache.mu.
	position    int64 // where the furthest read of this run ended
	run         int64 // bytes read since the last jump
	next, limit int64 // the plain range still to decode ahead
	step        int64 // the chunk size, when that range was set
	queued      bool
}

// NewReader returns a Reader at the start of the file.
func (f *File) NewReader() *Reader { return &Reader{file: f} }

// Start begins decoding the first chunks, in the expectation of a read.
func (r *Reader) Start() {
	step, c := r.file.currentChunkSize(), r.file.store.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	c.schedule(r, 0, 2*step, step)
}

// View lends length bytes at offset, or as many as the file has.
func (r *Reader) View(offset int64, length int) (*View, error) {
	return r.file.view(offset, length, r.note(offset, int64(length)))
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) { return readThrough(p, offset, r.View) }

func (f *File) currentChunkSize() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.chunkSize()
}

func (r *Reader) note(offset, length int64) (streaming bool) {
	step, c := r.file.currentChunkSize(), r.file.store.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	// The kernel's own read-ahead requests may arrive slightly out of order.
	if slack := min(4*length, r.run); offset < r.position-2*slack || offset > r.position+slack {
		r.position, r.run, r.next, r.limit = offset+length, length, 0, 0
		return false
	}
	r.position = max(r.position, offset+length)
	if r.run += length; r.run >= sequentialAfter && r.run > length {
		c.schedule(r, r.position, r.position+min(2*r.run, c.queueLimit), step)
	}
	return r.run >= streamingAfter
}

func (c *cache) schedule(r *Reader, from, to, step int64) {
	r.next, r.limit, r.step = max(r.next, (from+step-1)&^(step-1)), min(to, r.file.Size()), step
	if r.next < r.limit && !r.queued {
		r.queued = true
		c.readers = append(c.readers, r)
		c.hasWork.Signal()
	}
}

// readAheadOnce decodes one chunk for the reader whose turn it is, releasing c.mu meanwhile.
func (c *cache) readAheadOnce() {
	r := c.readers[0]
	c.readers[0] = nil
	c.readers = c.readers[1:]
	offset, wanted := r.next, r.next < r.limit
	if wanted {
		r.next += r.step
	}
	if r.queued = r.next < r.limit; r.queued {
		c.readers = append(c.readers, r)
		c.hasWork.Signal()
	}
	if wanted {
		c.mu.Unlock()
		r.file.decodeAhead(offset)
		c.mu.Lock()
	}
}

// decodeAhead leaves a failure for the read that needs the chunk to meet. It
// never waits for layout, whose holder may be waiting for a worker.
func (f *File) decodeAhead(offset int64) {
	if !f.layout.TryRLock() {
		return
	}
	defer f.layout.RUnlock()
	if f.closed || offset >= f.Size() {
		return
	}
	if k := f.store.cache.reserve(f, offset>>f.chunkShift); k != nil {
		if k, _ = f.load(k); k != nil {
			f.store.cache.unpin(k, 0)
		}
	}
}

package cache

const (
	// sequentialAfter is how many adjacent bytes make a reader sequential.
	sequentialAfter = 64 << 10
	// streamingAfter is how many make it unlikely to come back for them.
	streamingAfter = 1 << 20
)

// Stream follows one user's reads, and has the workers load ahead while they are sequential.
type Stream struct {
	set         *Set
	position    int64 // where the furthest read of this run ended
	run         int64 // bytes read since the last jump
	next, limit int64 // the range still to load ahead
	queued      bool
}

// NewStream returns a Stream at offset 0.
func (s *Set) NewStream() *Stream { return &Stream{set: s} }

// Start loads the first chunks of size bytes, in the expectation of a read.
func (r *Stream) Start(size int64) {
	r.set.cache.mu.Lock()
	defer r.set.cache.mu.Unlock()
	r.schedule(0, min(2*r.set.chunkSize, size))
}

// Note hears of a read among size bytes, and reports whether its user is streaming.
func (r *Stream) Note(offset, length, size int64) (streaming bool) {
	c := r.set.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	// The kernel's own read-ahead requests may arrive slightly out of order.
	if slack := min(4*length, r.run); offset < r.position-2*slack || offset > r.position+slack {
		r.position, r.run, r.next, r.limit = offset+length, length, 0, 0
		return false
	}
	r.position = max(r.position, offset+length)
	if r.run += length; r.run >= sequentialAfter && r.run > length {
		r.schedule(r.position, min(r.position+min(2*r.run, c.queueLimit), size))
	}
	return r.run >= streamingAfter
}

func (r *Stream) schedule(from, to int64) {
	c, mask := r.set.cache, r.set.chunkSize-1
	r.next, r.limit = max(r.next, (from+mask)&^mask), to
	if r.next < r.limit && !r.queued {
		r.queued = true
		c.streams = append(c.streams, r)
		c.hasWork.Signal()
	}
}

// loadAhead loads one chunk for the stream whose turn it is.
func (c *Cache) loadAhead() {
	r := c.streams[0]
	c.streams[0], c.streams, r.queued = nil, c.streams[1:], false
	if r.next >= r.limit {
		return
	}
	s := r.set
	number := r.next / s.chunkSize
	r.schedule(r.next+1, r.limit)
	if !s.frozen && s.all[number] == nil {
		s.loadingAhead++
		_, _ = s.bringIn(number, true) // a failure is left for the read that needs the chunk
		s.loadingAhead--
		s.changed.Broadcast()
	}
}

package store

import "sync"

// cache holds the decoded and the dirty chunks of all files. Taking a buffer
// never waits, which rules out deadlock; writers wait in throttle instead,
// before they hold any chunk.
type cache struct {
	limit      int64
	queueLimit int64 // how far a streaming writer or the read-ahead may run ahead
	buffers    bufferPool

	mu         sync.Mutex
	used       int64
	dirtyBytes int64
	recent     recentLoads
	onTrial    chunkList // clean, and not kept; oldest first
	clean      chunkList // least recently used first
	unfinished chunkList // dirty, and likely to change again; oldest first
	ready      chunkList // dirty, waiting for a worker
	readers    []*Reader // those with chunks to decode ahead
	storing    int
	stopped    bool
	hasWork    sync.Cond
	stored     sync.Cond
	hasRoom    sync.Cond // in ready
	dequeued   int64     // bytes that left ready since hasRoom last woke anyone
}

// fileChunks is one file's part of the cache, guarded by cache.mu.
type fileChunks struct {
	all, dirty map[int64]*chunk
	dirtyBytes int64
	storing    int
	failure    error // why a dirty chunk could not be stored
	changed    sync.Cond
}

func newCache(limit int64, workers int) *cache {
	c := &cache{limit: limit, queueLimit: min(limit/4, int64(workers+1)*MaxChunkSize), recent: newRecentLoads(limit)}
	c.hasWork.L, c.stored.L, c.hasRoom.L = &c.mu, &c.mu, &c.mu
	return c
}

// pin returns a chunk for reading. If it was not cached it comes back busy and
// empty, and the caller ends with loaded or abandon.
func (c *cache) pin(f *File, number int64) (k *chunk, cached bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if k = f.chunks.await(number); k == nil {
		return c.insert(f, number), false
	}
	k.pins++
	if k.kept = true; !k.dirty {
		c.clean.push(k)
	}
	return k, true
}

// reserve is pin for read-ahead: it returns nil if the chunk is there already.
func (c *cache) reserve(f *File, number int64) *chunk {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.chunks.all[number] != nil {
		return nil
	}
	k := c.insert(f, number)
	k.kept = true
	return k
}

func (fc *fileChunks) await(number int64) *chunk {
	for {
		if k := fc.all[number]; k == nil || !k.busy {
			return k
		}
		fc.changed.Wait()
	}
}

func (c *cache) insert(f *File, number int64) *chunk {
	k := &chunk{file: f, number: number, busy: true, kept: c.recent.add(f, number)}
	f.chunks.all[number] = k
	c.used += k.cost()
	return k
}

// loaded publishes a chunk that was just decoded, and leaves it pinned.
func (c *cache) loaded(k *chunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	k.pins++
	c.relist(k)
}

// relist ends a chunk's busy state.
func (c *cache) relist(k *chunk) {
	k.busy = false
	switch {
	case k.dirty:
		c.unfinished.push(k)
	case k.kept:
		c.clean.push(k)
	default:
		c.onTrial.push(k)
	}
	k.file.chunks.changed.Broadcast()
}

// abandon removes a busy chunk that turned out a hole or could not be loaded.
func (c *cache) abandon(k *chunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(k)
	k.file.chunks.changed.Broadcast()
}

// unpin ends a read; served counts the bytes that a sequential reader took.
func (c *cache) unpin(k *chunk, served int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if k.served += served; served > 0 && k.served >= len(k.data) {
		k.streamed = true
	}
	c.dropPin(k)
}

func (c *cache) dropPin(k *chunk) {
	switch k.pins--; {
	case k.pins > 0:
	case k.busy:
		k.file.chunks.changed.Broadcast()
	case k.streamed && !k.dirty:
		c.remove(k)
	}
}

// resize sets a busy chunk's length, keeping its bytes; new ones are arbitrary.
// A new buffer has room for at least capacity bytes.
func (c *cache) resize(k *chunk, length, capacity int) {
	if length <= cap(k.data) {
		k.data = k.data[:length]
		return
	}
	buffer := c.buffers.get(max(length, capacity))
	copy(*buffer, k.data)
	c.buffers.put(k.buffer)

	c.mu.Lock()
	defer c.mu.Unlock()
	growth := int64(len(*buffer) - cap(k.data))
	k.buffer, k.data = buffer, (*buffer)[:length]
	c.used += growth
	if k.dirty {
		c.countDirty(k, growth)
	}
	c.evict(&c.onTrial, c.queueLimit)
	c.evict(&c.clean, c.limit)
}

// evict drops the oldest idle chunks of a list while it exceeds limit, or the cache its own.
func (c *cache) evict(list *chunkList, limit int64) {
	for victim := list.first; victim != nil && (list.bytes > limit || c.used > c.limit); {
		next := victim.next
		if victim.pins == 0 && !victim.busy {
			c.remove(victim)
		}
		victim = next
	}
}

func (c *cache) remove(k *chunk) {
	k.unlist()
	c.setDirty(k, false)
	delete(k.file.chunks.all, k.number)
	c.used -= k.cost()
	c.buffers.put(k.buffer)
	k.buffer, k.data = nil, nil
}

// seize makes a chunk busy, and waits until its readers and its encoder are done.
func (c *cache) seize(k *chunk) {
	k.busy = true
	if k.list == &c.ready {
		c.stored.Broadcast() // a writer may have counted on it
	}
	c.dequeue(k)
	for k.pins > 0 {
		k.file.chunks.changed.Wait()
	}
}

// discard drops a file's chunks in [from, to), dirty or not, if apply succeeds;
// none of them is being stored while it runs. The caller holds the file's
// writeMu and layout.
func (c *cache) discard(f *File, from, to int64, apply func() error) error {
	c.mu.Lock()
	doomed := f.chunks.between(from, to)
	// Mark them all before waiting for any, or the rest could be evicted meanwhile.
	for _, k := range doomed {
		k.busy = true
		c.dequeue(k)
	}
	for _, k := range doomed {
		c.seize(k)
	}
	c.mu.Unlock()

	err := apply()

	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range doomed {
		if err == nil {
			c.remove(k)
		} else {
			c.relist(k)
		}
	}
	c.stored.Broadcast()
	return err
}

func (fc *fileChunks) between(from, to int64) (found []*chunk) {
	if to-from < int64(len(fc.all)) {
		for number := from; number < to; number++ {
			if k := fc.all[number]; k != nil {
				found = append(found, k)
			}
		}
		return found
	}
	for number, k := range fc.all {
		if number >= from && number < to {
			found = append(found, k)
		}
	}
	return found
}

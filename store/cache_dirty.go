package store

import (
	"maps"
	"slices"
)

// edit returns a chunk, busy, for changing. If it was not cached it is empty.
// The caller ends with edited, unedited or, if it was not cached, abandon.
func (c *cache) edit(f *File, number int64) (k *chunk, cached bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if k = f.chunks.await(number); k == nil {
		return c.insert(f, number), false
	}
	c.seize(k)
	k.kept = true
	return k, true
}

// edited marks a chunk dirty. One that a streaming write has filled goes to the workers.
func (c *cache) edited(k *chunk, streamed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.setDirty(k, true)
	k.streamed, k.served = streamed, 0
	c.relist(k)
	if streamed {
		c.ready.push(k)
		c.hasWork.Signal()
	}
}

func (c *cache) unedited(k *chunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.relist(k)
}

func (c *cache) setDirty(k *chunk, dirty bool) {
	if k.dirty == dirty {
		return
	}
	fc := &k.file.chunks
	if k.dirty = dirty; dirty {
		fc.dirty[k.number] = k
		c.countDirty(k, k.cost())
		return
	}
	delete(fc.dirty, k.number)
	c.countDirty(k, -k.cost())
	if len(fc.dirty) == 0 {
		fc.failure = nil
	}
}

func (c *cache) countDirty(k *chunk, bytes int64) {
	c.dirtyBytes += bytes
	k.file.chunks.dirtyBytes += bytes
}

// dequeue takes a chunk off its list. Waiting writers are woken for a third of
// the queue at a time, since a wake-up for each chunk would slow the encoders.
func (c *cache) dequeue(k *chunk) {
	wasReady := k.list == &c.ready
	if k.unlist(); !wasReady {
		return
	}
	if c.dequeued += k.cost(); c.dequeued >= c.queueLimit/3 {
		c.dequeued = 0
		c.hasRoom.Broadcast()
	}
}

// store encodes a listed dirty chunk into its blob, releasing c.mu meanwhile.
// A chunk that fails stays dirty, to be tried again.
func (c *cache) store(k *chunk) error {
	fc := &k.file.chunks
	c.dequeue(k)
	k.pins++
	c.storing++
	fc.storing++
	c.mu.Unlock()

	err := k.file.storeChunk(k.number, k.data)

	c.mu.Lock()
	c.storing--
	fc.storing--
	if err == nil {
		c.setDirty(k, false)
	} else {
		fc.failure = err
	}
	if !k.busy {
		c.relist(k)
	}
	c.dropPin(k)
	fc.changed.Broadcast()
	c.stored.Broadcast()
	return err
}

// throttle holds a writer back until the encoders have caught up, and returns
// the failure of its file's earlier chunks if storing them fails again.
func (c *cache) throttle(f *File, fillsChunk bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.chunks.failure != nil {
		if err := c.drainLocked(f); err != nil {
			return err
		}
	}
	for fillsChunk && c.ready.bytes > c.queueLimit {
		c.hasRoom.Wait()
	}
	// Chunks that cannot be stored may fill the cache, but no more than that.
	for c.dirtyBytes > c.limit/2 {
		switch oldest := c.unfinished.first; {
		case oldest != nil && oldest.file.chunks.failure == nil && c.ready.bytes <= c.queueLimit:
			c.ready.push(oldest)
			c.hasWork.Signal()
		case c.storing > 0 || c.ready.first != nil:
			c.stored.Wait()
		case oldest == nil:
			return nil
		default:
			if err := c.store(oldest); err != nil {
				if c.dirtyBytes > c.limit {
					return err
				}
				return nil
			}
		}
	}
	return nil
}

// drain stores all of a file's dirty chunks. The caller holds its writeMu.
func (c *cache) drain(f *File) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.drainLocked(f)
}

func (c *cache) drainLocked(f *File) error {
	fc := &f.chunks
	if len(fc.dirty) == 0 {
		return nil
	}
	numbers := slices.Sorted(maps.Keys(fc.dirty))
	// After a failure the caller tries alone, and stops at the next one.
	if fc.failure == nil {
		for _, number := range numbers[1:] {
			if k := fc.dirty[number]; k.list == &c.unfinished {
				c.ready.push(k)
				c.hasWork.Signal()
			}
		}
	}
	// The caller works too: a small file then never waits behind a large one.
	for _, number := range numbers {
		if k := fc.dirty[number]; k != nil && k.list != nil && c.store(k) != nil {
			break
		}
	}
	for fc.storing > 0 {
		fc.changed.Wait()
	}
	return fc.failure
}

// work is a worker's life. Readers come first, since someone is waiting on them.
func (c *cache) work() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for turn := 0; !c.stopped; turn++ {
		switch {
		case len(c.readers) > 0 && (c.ready.first == nil || turn%4 != 0):
			c.readAheadOnce()
		case c.ready.first != nil:
			_ = c.store(c.ready.first) // kept as its file's failure
		default:
			c.hasWork.Wait()
		}
	}
}

func (c *cache) stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopped = true
	c.hasWork.Broadcast()
}

package cache

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// Edit returns a chunk for changing, until Edited or Unedited. If it is not cached, load fills it.
func (s *Set) Edit(number int64, load Load) (*Chunk, error) {
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	k := s.await(number)
	if k != nil {
		s.cache.seize(k)
		k.kept = true
		return k, nil
	}
	k, err := s.insert(number, load)
	if err != nil {
		s.abandon(k)
	}
	return k, err
}

// Patch runs change while nothing reads or loads a chunk. It gets the chunk if that is cached, and must leave it as a load would.
func (s *Set) Patch(number int64, change func(cached *Chunk) error) error {
	cached := true
	k, _ := s.Edit(number, func(int64, func(int) []byte) error {
		cached = false
		return nil
	})
	if cached {
		defer k.Unedited()
		return change(k)
	}
	err := change(nil)
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	s.abandon(k)
	return err
}

// Edited marks a chunk dirty. One that a streaming write has filled goes to the workers.
func (k *Chunk) Edited(streamed bool) {
	c := k.set.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	k.setDirty(true)
	k.streamed, k.served = streamed, 0
	if c.relist(k); streamed {
		c.enqueue(k)
	}
}

// Unedited ends an Edit that changed nothing.
func (k *Chunk) Unedited() {
	c := k.set.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	c.relist(k)
}

// DirtyBytes is the memory of the chunks that wait to be stored.
func (s *Set) DirtyBytes() int64 {
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	return s.dirtyBytes
}

func (k *Chunk) setDirty(dirty bool) {
	if k.dirty == dirty {
		return
	}
	s := k.set
	if k.dirty = dirty; dirty {
		s.dirty[k.number] = k
		s.countDirty(k.cost())
		return
	}
	delete(s.dirty, k.number)
	s.countDirty(-k.cost())
	if len(s.dirty) == 0 {
		s.failure = nil
	}
}

func (s *Set) countDirty(bytes int64) {
	s.cache.usage.DirtyBytes += bytes
	s.dirtyBytes += bytes
}

func (c *Cache) enqueue(k *Chunk) {
	c.ready.push(k)
	c.hasWork.Signal()
}

// dequeue takes a chunk off its list. Waiting writers are woken for a third of
// the queue at a time, since a wake-up for each chunk would slow the encoders.
func (c *Cache) dequeue(k *Chunk) {
	wasReady := k.list == &c.ready
	if k.unlist(); !wasReady {
		return
	}
	if c.dequeued += k.cost(); c.dequeued >= c.queueLimit/3 {
		c.dequeued = 0
		c.hasRoom.Broadcast()
	}
}

// store writes a listed dirty chunk back, releasing the lock meanwhile.
// A chunk that fails stays dirty, to be tried again.
func (c *Cache) store(k *Chunk) error {
	s := k.set
	c.dequeue(k)
	k.pins++
	c.storing++
	s.storing++
	c.mu.Unlock()
	err := s.writeBack(k.number, k.data)
	c.mu.Lock()
	c.storing--
	s.storing--
	if err == nil {
		k.setDirty(false)
	} else {
		s.failure = err
	}
	if !k.busy {
		c.relist(k)
	}
	c.dropPin(k)
	s.changed.Broadcast()
	c.stored.Broadcast()
	return err
}

// Throttle holds a writer back until the workers have caught up, and returns
// the failure of the set's earlier chunks if storing them fails again.
func (s *Set) Throttle(fillsChunk bool) error {
	c := s.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	for s.failure == nil && fillsChunk && c.ready.bytes > c.queueLimit && !c.stalled {
		c.awaitWorkers(&c.hasRoom)
	}
	if s.failure != nil || c.stalled && (s.dirtyBytes > c.queueLimit/4 || c.usage.DirtyBytes > c.limit/2) {
		if err := s.drain(); err != nil {
			return err
		}
	}
	// Chunks that cannot be stored may fill the cache, but no more than that.
	for c.usage.DirtyBytes > c.limit/2 && !c.stalled {
		switch oldest := c.unfinished.first; {
		case oldest != nil && oldest.set.failure == nil && c.ready.bytes <= c.queueLimit:
			c.enqueue(oldest)
		case c.storing > 0 || c.ready.first != nil:
			c.awaitWorkers(&c.stored)
		case oldest == nil:
			return nil
		default:
			if err := c.store(oldest); err != nil {
				if c.usage.DirtyBytes > c.limit {
					return err
				}
				return nil
			}
		}
	}
	return nil
}

// stallAfter is how long writers wait for workers that finish nothing.
const stallAfter = time.Second

// awaitWorkers is event.Wait, except that it also returns once the workers count as stalled.
func (c *Cache) awaitWorkers(event *sync.Cond) {
	if served := c.served; c.watchdog == nil {
		c.watchdog = time.AfterFunc(stallAfter, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.watchdog, c.stalled = nil, c.served == served
			c.hasRoom.Broadcast()
			c.stored.Broadcast()
		})
	}
	event.Wait()
}

// Drain stores all of the set's dirty chunks.
func (s *Set) Drain() error {
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	return s.drain()
}

func (s *Set) drain() error {
	if len(s.dirty) == 0 {
		return nil
	}
	c, numbers := s.cache, slices.Sorted(maps.Keys(s.dirty))
	// After a failure the caller tries alone, and stops at the next one.
	for _, number := range numbers[1:] {
		if k := s.dirty[number]; s.failure == nil && k.list == &c.unfinished {
			c.enqueue(k)
		}
	}
	// The caller works too: a small file then never waits behind a large one.
	for _, number := range numbers {
		if k := s.dirty[number]; k != nil && k.list != nil && c.store(k) != nil {
			break
		}
	}
	for s.storing > 0 {
		s.changed.Wait()
	}
	return s.failure
}

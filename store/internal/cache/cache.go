// Package cache holds the decoded and the dirty chunks of all files, and the
// workers that store and prefetch them. It knows a chunk only as a number in a
// Set, which is given a way to load it and a way to write it back.
//
// One lock, Cache.mu, guards everything, and is released around those two
// calls. Taking a buffer never waits, which rules out deadlock; writers wait in
// Throttle instead, before they hold any chunk.
package cache

import (
	"sync"
	"time"
)

// Cache is safe for concurrent use.
type Cache struct {
	limit      int64
	queueLimit int64 // how far a streaming writer or the read-ahead may run ahead
	buffers    bufferPool
	workers    sync.WaitGroup

	mu         sync.Mutex
	usage      Usage
	recent     recentLoads
	onTrial    chunkList // clean, and not kept; oldest first
	clean      chunkList // least recently used first
	unfinished chunkList // dirty, and likely to change again; oldest first
	ready      chunkList // dirty, waiting for a worker
	streams    []*Stream // those with chunks to load ahead
	storing    int
	stopped    bool
	// stalled is set while the workers hang on some file, and writers must store for themselves.
	stalled  bool
	watchdog *time.Timer
	served   int64 // counts the workers' finished jobs
	hasWork  sync.Cond
	stored   sync.Cond
	hasRoom  sync.Cond // in ready
	dequeued int64     // bytes that left ready since hasRoom last woke anyone
}

// Usage is the bytes that a Cache holds, and how its reads have gone.
type Usage struct{ Bytes, DirtyBytes, Hits, Misses int64 }

// New starts a cache of limit bytes.
func New(limit int64, workers int) *Cache {
	c := &Cache{limit: limit, queueLimit: min(limit/4, int64(workers+1)<<maxBufferShift), recent: newRecentLoads(limit)}
	c.hasWork.L, c.stored.L, c.hasRoom.L = &c.mu, &c.mu, &c.mu
	for range workers {
		c.workers.Go(c.work)
	}
	return c
}

// Close stops the workers.
func (c *Cache) Close() {
	c.mu.Lock()
	c.stopped = true
	c.hasWork.Broadcast()
	c.mu.Unlock()
	c.workers.Wait()
}

// Usage returns the present figures.
func (c *Cache) Usage() Usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.usage
}

// work is a worker's life. Streams come first, since someone is waiting on them.
func (c *Cache) work() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for turn := 0; !c.stopped; turn++ {
		switch {
		case len(c.streams) > 0 && (c.ready.first == nil || turn%4 != 0):
			c.loadAhead()
		case c.ready.first != nil:
			_ = c.store(c.ready.first) // kept as its set's failure
		default:
			c.hasWork.Wait()
		}
		c.served, c.stalled = c.served+1, false
	}
}

// relist ends a chunk's busy state.
func (c *Cache) relist(k *Chunk) {
	k.busy = false
	switch {
	case k.dirty:
		c.unfinished.push(k)
	case k.kept:
		c.clean.push(k)
	default:
		c.onTrial.push(k)
	}
	k.set.changed.Broadcast()
}

func (c *Cache) dropPin(k *Chunk) {
	switch k.pins--; {
	case k.pins > 0:
	case k.busy:
		k.set.changed.Broadcast()
	case k.streamed && !k.dirty:
		c.remove(k)
	}
}

// evict drops the oldest idle chunks of a list while it exceeds limit, or the cache its own.
func (c *Cache) evict(list *chunkList, limit int64) {
	for victim := list.first; victim != nil && (list.bytes > limit || c.usage.Bytes > c.limit); {
		next := victim.next
		if victim.pins == 0 && !victim.busy {
			c.remove(victim)
		}
		victim = next
	}
}

func (c *Cache) remove(k *Chunk) {
	k.unlist()
	k.setDirty(false)
	delete(k.set.all, k.number)
	k.set.shrink()
	c.usage.Bytes -= k.cost()
	c.buffers.put(k.buffer)
	k.buffer, k.data = nil, nil
}

// seize makes a chunk busy, and waits until its readers and its encoder are done.
func (c *Cache) seize(k *Chunk) {
	k.busy = true
	if k.list == &c.ready {
		c.stored.Broadcast() // a writer may have counted on it
	}
	c.dequeue(k)
	for k.pins > 0 {
		k.set.changed.Wait()
	}
}

package cache

import (
	"maps"
	"sync"
)

// Load puts a chunk into the buffer that room gives. For a hole it does not call room.
type Load func(number int64, room func(length int) []byte) error

// Set is one file's chunks. Its reads may run beside anything but Discard; its
// other methods run one at a time.
type Set struct {
	cache     *Cache
	load      Load
	writeBack func(number int64, data []byte) error

	chunkSize    int64
	all, dirty   map[int64]*Chunk
	mostChunks   int // that those maps have had to hold
	dirtyBytes   int64
	storing      int
	loadingAhead int
	frozen       bool  // by Discard: nothing is loaded ahead
	failure      error // why a dirty chunk could not be stored
	changed      sync.Cond
}

// NewSet returns an empty set, which needs SetChunkSize. Neither function may call the cache.
func (c *Cache) NewSet(load Load, writeBack func(number int64, data []byte) error) *Set {
	s := &Set{cache: c, load: load, writeBack: writeBack, all: map[int64]*Chunk{}, dirty: map[int64]*Chunk{}}
	s.changed.L = &c.mu
	return s
}

// SetChunkSize steers admission and read-ahead.
func (s *Set) SetChunkSize(size int64) {
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	s.chunkSize = size
}

// Pin returns a chunk for reading until Unpin, or nil for a hole.
func (s *Set) Pin(number int64) (*Chunk, error) {
	c := s.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	k := s.await(number)
	if k == nil {
		var err error
		if k, err = s.bringIn(number, false); k == nil {
			return nil, err
		}
		c.usage.Misses++
	} else {
		c.usage.Hits++
		if k.kept = true; !k.dirty {
			c.clean.push(k)
		}
	}
	k.pins++
	return k, nil
}

func (s *Set) await(number int64) *Chunk {
	for {
		if k := s.all[number]; k == nil || !k.busy {
			return k
		}
		s.changed.Wait()
	}
}

// insert makes a busy chunk and fills it, releasing the lock meanwhile. If that fails, the caller abandons it.
func (s *Set) insert(number int64, load Load) (*Chunk, error) {
	c := s.cache
	k := &Chunk{set: s, number: number, busy: true, kept: c.recent.add(s, number)}
	s.all[number] = k
	s.mostChunks = max(s.mostChunks, len(s.all))
	c.usage.Bytes += k.cost()
	c.mu.Unlock()
	err := load(number, func(length int) []byte { return k.Resize(length, 0) })
	c.mu.Lock()
	return k, err
}

// shrink makes the maps anew once they are mostly empty, since a map never gives memory back.
func (s *Set) shrink() {
	const fewChunks = 32
	if s.mostChunks > fewChunks && len(s.all) < s.mostChunks/8 {
		s.all, s.dirty, s.mostChunks = maps.Collect(maps.All(s.all)), maps.Collect(maps.All(s.dirty)), len(s.all)
	}
}

func (s *Set) abandon(k *Chunk) {
	s.cache.remove(k)
	s.changed.Broadcast()
}

// bringIn loads a chunk for reading. It returns nil for a hole.
func (s *Set) bringIn(number int64, keep bool) (*Chunk, error) {
	k, err := s.insert(number, s.load)
	if err != nil || len(k.data) == 0 {
		s.abandon(k)
		return nil, err
	}
	k.kept = k.kept || keep
	s.cache.relist(k)
	return k, nil
}

// Discard drops the chunks in [from, to), dirty or not, if apply succeeds.
// While it runs, none of them is being stored and nothing is being loaded.
func (s *Set) Discard(from, to int64, apply func() error) error {
	c := s.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	for s.frozen = true; s.loadingAhead > 0; {
		s.changed.Wait()
	}
	doomed := s.between(from, to)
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
	s.frozen = false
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

func (s *Set) between(from, to int64) (found []*Chunk) {
	if to-from < int64(len(s.all)) {
		for number := from; number < to; number++ {
			if k := s.all[number]; k != nil {
				found = append(found, k)
			}
		}
		return found
	}
	for number, k := range s.all {
		if number >= from && number < to {
			found = append(found, k)
		}
	}
	return found
}

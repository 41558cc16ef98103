package fs

import (
	"maps"
	"slices"
	"sync"
)

// handleTable gives out the numbers by which the kernel names open files.
type handleTable[T any] struct {
	mu   sync.RWMutex
	last uint64
	open map[uint64]T
}

func (t *handleTable[T]) add(h T) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open = map[uint64]T{}
	}
	t.last++
	t.open[t.last] = h
	return t.last
}

func (t *handleTable[T]) get(number uint64) T {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.open[number]
}

func (t *handleTable[T]) remove(number uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.open, number)
}

func (t *handleTable[T]) all() []T {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Values(t.open))
}

package cache

import (
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

const chunkSize = 16 << 10

func newSet(t *testing.T, limit int64, load Load, writeBack func(int64, []byte) error) *Set {
	c := New(limit, 2)
	t.Cleanup(c.Close)
	s := c.NewSet(load, writeBack)
	s.SetChunkSize(chunkSize)
	return s
}

func loadWhole(_ int64, room func(int) []byte) error {
	room(chunkSize)
	return nil
}

func TestOnlyChunksInDemandFillTheCache(t *testing.T) {
	const chunks = 512
	s := newSet(t, 2*chunks*chunkSize, loadWhole, nil)
	pass := func() (misses int64) {
		before := s.cache.Usage().Misses
		for _, number := range rand.New(rand.NewPCG(2, 78)).Perm(chunks) {
			k, _ := s.Pin(int64(number))
			k.Unpin(0)
		}
		return s.cache.Usage().Misses - before
	}
	if pass(); s.cache.Usage().Bytes > chunks*chunkSize/2 {
		t.Errorf("chunks that were read once take %d bytes", s.cache.Usage().Bytes)
	}
	misses := pass()
	for i := 0; i < 200 && misses > 0; i++ {
		misses = pass()
	}
	if misses > 0 {
		t.Errorf("%d of %d chunks in steady use are not cached", misses, chunks)
	}
}

func TestDirtyChunksStayWithinBudgetAndOutliveAFailure(t *testing.T) {
	const limit = 16 * chunkSize
	full := errors.New("full")
	var mu sync.Mutex
	stored, room := map[int64]byte{}, 40
	s := newSet(t, limit, loadWhole, func(number int64, data []byte) error {
		mu.Lock()
		defer mu.Unlock()
		if len(stored) == room {
			return full
		}
		stored[number] = data[0]
		return nil
	})
	edited := int64(0)
	for ; s.Throttle(false) == nil; edited++ {
		k, _ := s.Edit(edited, loadWhole)
		k.Data()[0] = byte(edited)
		if k.Edited(false); s.DirtyBytes() > limit+2*chunkSize {
			t.Fatalf("%d bytes are dirty", s.DirtyBytes())
		}
	}
	if err := s.Drain(); !errors.Is(err, full) {
		t.Fatalf("Drain gave %v", err)
	}
	room = math.MaxInt
	if err := s.Drain(); err != nil || s.DirtyBytes() != 0 {
		t.Fatalf("Drain gave %v, and left %d bytes", err, s.DirtyBytes())
	}
	for number := range edited {
		if got, ok := stored[number]; !ok || got != byte(number) {
			t.Errorf("chunk %d was stored as %d, %v", number, got, ok)
		}
	}
}

func TestDiscardOutwaitsReadAheadAndKeepsItOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loads atomic.Int64
		var applied atomic.Bool
		gate := make(chan struct{})
		s := newSet(t, 1<<20, func(number int64, room func(int) []byte) error {
			loads.Add(1)
			<-gate
			return loadWhole(number, room)
		}, nil)
		s.NewStream().Start(chunkSize)
		synctest.Wait()
		go func() {
			_ = s.Discard(0, math.MaxInt64, func() error {
				applied.Store(true)
				return nil
			})
		}()
		synctest.Wait()
		s.NewStream().Start(2 * chunkSize)
		if synctest.Wait(); applied.Load() || loads.Load() != 1 {
			t.Errorf("applied: %v, with %d loads under way", applied.Load(), loads.Load())
		}
		close(gate)
		if synctest.Wait(); !applied.Load() || s.cache.Usage().Bytes != 0 {
			t.Errorf("applied: %v, leaving %d bytes", applied.Load(), s.cache.Usage().Bytes)
		}
	})
}

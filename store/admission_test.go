package store

import "testing"

func TestOnlyChunksInDemandFillTheCache(t *testing.T) {
	const chunks = 512
	s := New(Config{Workers: 1})
	defer s.Close()
	policy := Policy{ChunkSize: MinChunkSize}
	f, err := s.Open(blobOf(t, s, logText(seeded(1), chunks*MinChunkSize), policy), FileOptions{})
	must(t, err)
	defer func() { must(t, f.Close()) }()
	pass := func() (misses int64) {
		before := s.Counters().CacheMisses
		for _, number := range seeded(2).Perm(chunks) {
			_, err := f.ReadAt(make([]byte, 1), int64(number)*MinChunkSize)
			must(t, err)
		}
		return s.Counters().CacheMisses - before
	}
	if pass(); s.cache.used > chunks*MinChunkSize/2 {
		t.Errorf("chunks that were read once take %d bytes", s.cache.used)
	}
	// Chunks that share a slot in the table of loads keep each other out for a while.
	for range loadsToStay {
		pass()
	}
	if misses := pass(); misses > chunks/8 {
		t.Errorf("%d of %d chunks in steady use are not cached", misses, chunks)
	}
}

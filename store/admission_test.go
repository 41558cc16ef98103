package store

import "testing"

func TestOnlyChunksInDemandFillTheCache(t *testing.T) {
	const chunks = 512
	s := New(Config{Workers: 1, CacheSize: 2 * chunks * MinChunkSize})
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
	misses := pass()
	for i := 0; i < 200 && misses > 0; i++ {
		misses = pass()
	}
	if misses > 0 {
		t.Errorf("%d of %d chunks in steady use are not cached", misses, chunks)
	}
}

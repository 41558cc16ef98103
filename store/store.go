package store

import (
	"cmp"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/cache"
	"lz78fs/store/internal/codec"
)

// DefaultCacheSize is the cache size of a zero Config.
const DefaultCacheSize = 128 << 20

// What all open files together may hold beside the cache; see blob.Memory.
const rereadableMemory, unwrittenMemory = 16 << 20, 8 << 20

// Config sets up a Store. A zero field takes its default.
type Config struct {
	// CacheSize bounds the decoded and dirty chunks of all files, in bytes.
	CacheSize int64
	// Workers is how many chunks are encoded or decoded ahead at once; one for each core by default.
	Workers int
	// CommitInterval is how long a change may wait for a commit; 5 seconds by default.
	CommitInterval time.Duration
	// Shared says that other hosts read the blobs. A network filesystem may show
	// them writes in any order, so even a new file's records precede its header.
	Shared bool
}

// Counters are totals since a Store was made.
type Counters struct {
	CacheHits    int64 `json:"cache_hits"`
	CacheMisses  int64 `json:"cache_misses"`
	BytesEncoded int64 `json:"bytes_encoded"`
	BytesDecoded int64 `json:"bytes_decoded"`
}

// Store holds what open blobs share. It is safe for concurrent use.
type Store struct {
	config Config
	cache  *cache.Cache
	blobs  blob.Settings
	// rewriters keeps Rewrite from taking the writers' encoders, or all cores.
	rewriters *codec.Pool
	brake     brake
	// timedCommits holds a token for each commit that a timer is running.
	timedCommits chan struct{}

	encoded, decoded atomic.Int64

	failedSyncsMu sync.Mutex
	failedSyncs   map[FileID]error
}

// New starts a Store's workers.
func New(config Config) *Store {
	config.CacheSize = cmp.Or(config.CacheSize, DefaultCacheSize)
	config.Workers = cmp.Or(config.Workers, runtime.GOMAXPROCS(0))
	config.CommitInterval = cmp.Or(config.CommitInterval, 5*time.Second)
	s := &Store{
		config: config,
		cache:  cache.New(config.CacheSize, config.Workers),
		blobs: blob.Settings{
			Encoders: codec.NewPool(config.Workers + 1), Decoders: codec.NewPool(2*config.Workers + 4),
			Worth: blob.DefaultThresholds, Verified: new(blob.Verified), Shared: config.Shared,
			Memory: blob.NewMemory(rereadableMemory, unwrittenMemory),
		},
		timedCommits: make(chan struct{}, maxTimedCommits),
		failedSyncs:  map[FileID]error{},
	}
	s.rewriters = codec.NewPool(s.rewriteWorkers())
	return s
}

// Close stops the workers. Close every File first.
func (s *Store) Close() { s.cache.Close() }

// Counters returns the totals so far.
func (s *Store) Counters() Counters {
	usage := s.cache.Usage()
	return Counters{usage.Hits, usage.Misses, s.encoded.Load(), s.decoded.Load()}
}

func (s *Store) failedSync(id FileID) error {
	s.failedSyncsMu.Lock()
	defer s.failedSyncsMu.Unlock()
	return s.failedSyncs[id]
}

func (s *Store) setFailedSync(id FileID, err error) {
	if errors.Is(err, blob.ErrNotReloaded) {
		return
	}
	s.failedSyncsMu.Lock()
	defer s.failedSyncsMu.Unlock()
	if err == nil || id == (FileID{}) {
		delete(s.failedSyncs, id)
		return
	}
	s.failedSyncs[id] = err
}

package files

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/kernel"
	"lz78fs/fs/internal/names"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Config sets up a Set.
type Config struct {
	Store                        store.Config
	ReadOnly, Shared, AllowOther bool
	// DirSync makes each change of names durable before it returns.
	DirSync bool
	// Policy says how a file's new data is stored.
	Policy func(*File) store.Policy
	// Failed hears of the failures that no request waits for, and Healed of damage that parity made up for.
	Failed func(f *File, operation string, err error)
	Healed func(f *File, damage *store.DamageError)
	// Grew hears now and then of a new record in the number of files. Those that go leave gaps in the heap, which only new ones fill.
	Grew func(files int)
}

// Set is all the files that the kernel knows of one mount.
type Set struct {
	Names  *names.Table
	Kernel kernel.Cache
	Store  *store.Store

	config Config
	dir    backing.File
	// unmarked has the files whose logs have unmarked changes, and unsynced what a sync of dir would miss.
	unmarked, unsynced delayQueue
	rewriteSlots       chan struct{}
	bytesWritten       atomic.Int64

	placement sync.RWMutex
	isAlone   bool   // whether placement is held exclusively
	aloneRuns uint64 // counts the times that it was
	// bindingEpoch counts the events after which a directory may lie under another archive than it did.
	bindingEpoch atomic.Uint64
	releasing    sync.WaitGroup // the deletions of copies

	changing sync.RWMutex
	writable atomic.Bool // whether it has a writer's lock on the backing directory
	stopping atomic.Bool

	syncing     sync.Mutex
	changed     atomic.Bool // since dir was last synced
	syncFailure atomic.Pointer[error]

	mu        sync.Mutex
	byID      map[uint64]*File
	mostFiles int // the last that Grew has heard
	open      map[*File]*openFile
	writers   []*writer // on filesystems with twins, in the order of arrival
	lingering map[*openFile]lingerer
	rewrites  []*rewrite
	archives  map[*openArchive]bool
}

// New takes the backing directory, which the caller has locked, and its attributes.
func New(dir backing.File, st *unix.Stat_t, config Config) *Set {
	s := &Set{
		Kernel: kernel.Cache{Shared: config.Shared}, Store: store.New(config.Store),
		config: config, dir: dir, rewriteSlots: make(chan struct{}, maxRewrites),
		byID: map[uint64]*File{}, open: map[*File]*openFile{}, lingering: map[*openFile]lingerer{}, archives: map[*openArchive]bool{},
	}
	s.writable.Store(!config.ReadOnly)
	s.unmarked = delayQueue{workers: 1, work: (*File).mark}
	s.unsynced = delayQueue{workers: parallelSyncs, work: (*File).sync}
	s.Names = names.New(dir, st, names.Config{
		Shared: config.Shared, Guarded: config.AllowOther, MayWrite: s.IsWritable, Added: s.add, Retired: s.drop,
	})
	return s
}

func (s *Set) newFile(n *names.Node) *File {
	f := &File{Node: n, set: s}
	f.KernelView.Init(&s.Kernel, n.ID)
	return f
}

func (s *Set) add(n *names.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byID[n.ID] = s.newFile(n); n.ID%1024 == names.RootID && len(s.byID) > s.mostFiles {
		s.mostFiles = len(s.byID)
		s.config.Grew(s.mostFiles)
	}
}

func (s *Set) drop(n *names.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.releaseArchived(s.byID[n.ID])
	delete(s.byID, n.ID)
}

// Get returns the file that the kernel knows by a number, or nil.
func (s *Set) Get(id uint64) *File {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byID[id]
}

// of returns nil for no node, and for one that the kernel has just forgotten.
func (s *Set) of(n *names.Node) *File {
	if n == nil {
		return nil
	}
	return s.Get(n.ID)
}

// claim takes a blob's lock. Under Shared, nothing else would keep other hosts' writers out.
func (s *Set) claim(blob backing.File, c backing.Claim) (*backing.BlobLock, error) {
	c.Holder, c.Strict = backing.ByMount, s.config.Shared
	return blob.Claim(c)
}

func (s *Set) openFiles() []*File {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.open))
}

// BytesWritten counts what was written to blobs.
func (s *Set) BytesWritten() int64 { return s.bytesWritten.Load() }

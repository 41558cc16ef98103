package store

import (
	"sync"
	"sync/atomic"
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/space"
)

// freshFor is how long a new or emptied file counts as having nothing to protect.
const freshFor = 15 * time.Second

// FileID names a backing file across opens.
type FileID struct{ Device, Inode uint64 }

// FileOptions are optional facts about a file being opened.
type FileOptions struct {
	// ID lets the Store remember a failed sync after the File is closed.
	ID FileID
	// Known is an earlier Probe of the same, unchanged file.
	Known Info
	// OnError hears of failures that no caller is waiting for.
	OnError func(error)
}

// File is an open blob, classic file or empty file. It is safe for concurrent
// use. At most one File, in any process, may write to a backing file at a time.
type File struct {
	store   *Store
	backing Backing
	options FileOptions
	chunks  fileChunks
	early   earlySync

	size       atomic.Int64
	modTime    atomic.Pointer[time.Time] // nil until this File changes something
	generation atomic.Uint64
	writable   atomic.Bool // set under writeMu

	writeMu      sync.Mutex
	policy       Policy      // changes only while no chunk is dirty
	changed      bool        // since the last commit
	edited       bool        // since the last Tidy
	unflushed    bool        // the backing file was written since its last Flush
	freshUntil   time.Time   // until then, the first commit skips its sync
	syncErr      error       // once a sync has failed, nothing more is promised
	writeEnd     int64       // where the last write ended
	syncedAsBlob bool        // a header is known to be durable
	surveyed     bool        // the index was scanned for unused space
	timer        *time.Timer // set while a commit is scheduled

	layout     sync.RWMutex
	chunkShift uint8
	closed     bool

	mu sync.Mutex
	// onDisk is what was last read from or written to the file's start. Its
	// classic index changes only under layout as well.
	onDisk        Info
	index         *index.Index
	space         space.Map
	soleChunk     bool  // the commit under way has one chunk, and its header may go with it
	headerInDoubt bool  // a header write failed, and may or may not have happened
	written       int64 // record bytes since the space map was made
	// What written was when writeback, and a sync, were last started.
	writtenAtNudge, writtenAtSync int64
}

// Open opens a backing file for reading.
func (s *Store) Open(b Backing, options FileOptions) (*File, error) {
	info, err := probe(b, options.Known)
	if err != nil {
		return nil, err
	}
	f := s.newFile(b, options)
	f.adopt(info, 0)
	return f, nil
}

// Create opens for writing a backing file that was just made and is empty.
func (s *Store) Create(b Backing, options FileOptions, policy Policy) *File {
	s.setFailedSync(options.ID, nil)
	f := s.newFile(b, options)
	f.policy = policy
	f.adopt(Info{}, 0)
	f.freshUntil = time.Now().Add(freshFor)
	f.writable.Store(true)
	return f
}

func (s *Store) newFile(b Backing, options FileOptions) *File {
	f := &File{store: s, backing: b, options: options}
	f.chunks.all, f.chunks.dirty = map[int64]*chunk{}, map[int64]*chunk{}
	f.chunks.changed.L = &s.cache.mu
	return f
}

// adopt makes info the file's whole state. No chunk may be cached. A writer
// must give the backing file's length.
func (f *File) adopt(info Info, length int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	header := info.header
	f.onDisk, f.chunkShift = info, header.ChunkShift
	if f.chunkShift == 0 {
		f.chunkShift = f.policy.chunkShift()
	}
	f.size.Store(header.Size)
	// The clock keeps generations rising past the records of a crashed or emptied life.
	f.generation.Store(max(f.generation.Load(), header.Generation, uint64(time.Now().UnixNano())))
	f.index = index.New(pageStorage{f.records(), f}, header.Root, int(header.Depth))
	f.space = space.New(header.Live, max(header.End, format.HeaderSize), length)
	f.written, f.writtenAtNudge, f.writtenAtSync, f.surveyed = 0, 0, 0, false
	f.changed, f.headerInDoubt, f.syncedAsBlob = false, false, false
}

// replace drops every cached chunk and adopts info. The caller holds writeMu.
func (f *File) replace(info Info) {
	f.layout.Lock()
	defer f.layout.Unlock()
	f.dropCache()
	f.adopt(info, 0)
}

// Info returns the state of the last commit, for FileOptions.Known.
func (f *File) Info() Info {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.onDisk
}

// Size is the plain size.
func (f *File) Size() int64 { return f.size.Load() }

// Unstored is the size of the changes that are only in memory.
func (f *File) Unstored() int64 {
	f.store.cache.mu.Lock()
	defer f.store.cache.mu.Unlock()
	return f.chunks.dirtyBytes
}

// ModTime is the time of the last change through this File, if there was one.
// Each commit gives it to the backing file, whose own writes would move it.
func (f *File) ModTime() (time.Time, bool) {
	if t := f.modTime.Load(); t != nil {
		return *t, true
	}
	return time.Time{}, false
}

// SetModTime replaces the time that later commits restore.
func (f *File) SetModTime(t time.Time) {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if f.modTime.Load() != nil {
		f.modTime.Store(&t)
	}
}

func (f *File) report(err error) {
	if err != nil && f.options.OnError != nil {
		f.options.OnError(err)
	}
}

func (f *File) chunkSize() int64 { return 1 << f.chunkShift }

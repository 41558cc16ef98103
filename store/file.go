package store

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/cache"
	"lz78fs/store/internal/snapshot"
)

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
	// OnHealed hears of damage that a read has made up for from parity, in memory only.
	OnHealed func(*DamageError)
	// OnUnmarked, if set, hears that small changes were logged without a sync, and takes
	// on calling Settle in due course. Otherwise Tidy, EndWrite and Close do.
	OnUnmarked func()
	// Appending says that a new file is likely to grow by small changes.
	Appending bool
}

// File is an open blob, classic file or empty file. It is safe for concurrent
// use. At most one File, in any process, may write to a backing file at a time.
type File struct {
	store   *Store
	backing Backing
	options FileOptions
	chunks  *cache.Set
	blob    *blob.Blob

	size      atomic.Int64
	chunkSize atomic.Int64              // changes under layout
	soleSize  atomic.Int64              // the size, while a commit stores a file of one chunk
	modTime   atomic.Pointer[time.Time] // nil until this File changes something
	writable  atomic.Bool               // set under writeMu
	closed    atomic.Bool

	writeMu   sync.Mutex
	codec     Codec       // changes only while no chunk is dirty
	changed   bool        // since the last commit, in a way that the log cannot hold
	logged    bool        // since the last commit, in a way that it can
	foldable  bool        // since the last commit, the log and the chunks under it were found intact
	edited    bool        // since the last Tidy
	unflushed bool        // since the last Flush or Sync
	writeEnd  int64       // where the last write ended
	timer     *time.Timer // set while a commit is scheduled

	layout sync.RWMutex
}

// Open opens a backing file for reading.
func (s *Store) Open(b Backing, options FileOptions) (*File, error) {
	start, err := snapshot.Probe(b, options.Known.start)
	if err != nil {
		return nil, err
	}
	if start.HeaderHealed && options.OnHealed != nil {
		options.OnHealed(&DamageError{Length: -1, Cause: snapshot.ErrHeaderHealed, Repairable: true})
	}
	return s.newFile(b, options, start, Policy{}), nil
}

// Create opens for writing a backing file that was just made and is empty.
func (s *Store) Create(b Backing, options FileOptions, policy Policy) *File {
	s.setFailedSync(options.ID, nil)
	f := s.newFile(b, options, snapshot.Info{}, policy)
	f.blob.Created()
	f.writable.Store(true)
	return f
}

func (s *Store) newFile(b Backing, options FileOptions, start snapshot.Info, policy Policy) *File {
	f := &File{store: s, backing: b, options: options, codec: policy.Codec}
	f.blob = blob.Open(&s.blobs, b, start, policy.chunkShift(), blob.Listener{Failed: f.report, Healed: options.OnHealed})
	if options.Appending {
		f.blob.ExpectAppends()
	}
	f.chunks = s.cache.NewSet(f.loadChunk, f.storeChunk)
	f.adopt()
	return f
}

// adopt takes the last commit as the file's content.
func (f *File) adopt() {
	start, chunkSize := f.blob.Info(), f.blob.ChunkSize()
	if start.IsClassic() {
		chunkSize = 1 << start.Header.ChunkShift
	}
	f.size.Store(start.Size())
	f.chunkSize.Store(chunkSize)
	f.chunks.SetChunkSize(chunkSize)
	f.changed, f.logged, f.foldable = false, false, false
}

// replace runs change, which may give the blob a whole new state even if it
// fails, and drops every cached chunk. The caller holds writeMu.
func (f *File) replace(change func() error) (err error) {
	f.layout.Lock()
	defer f.layout.Unlock()
	_ = f.chunks.Discard(0, math.MaxInt64, func() error {
		err = change()
		f.adopt()
		return nil
	})
	return err
}

// Info returns the state of the last commit, for FileOptions.Known.
func (f *File) Info() Info { return Info{f.blob.Info()} }

// Size is the plain size.
func (f *File) Size() int64 { return f.size.Load() }

// Unstored is the size of the changes that are only in memory.
func (f *File) Unstored() int64 { return f.chunks.DirtyBytes() + f.blob.Staged() }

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

// RoundModTime is SetModTime if the time is within slack of t, and never waits.
func (f *File) RoundModTime(t time.Time, slack time.Duration) {
	if own := f.modTime.Load(); own != nil && own.Sub(t).Abs() < slack {
		f.modTime.CompareAndSwap(own, &t)
	}
}

func (f *File) report(err error) {
	if err != nil && f.options.OnError != nil {
		f.options.OnError(err)
	}
}

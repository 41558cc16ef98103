// Package blob keeps one blob's durable state: its records, index and space,
// the commit and compaction. It deals in whole chunks, and knows nothing of the
// cache, of workers or of timers.
//
// Blob.mu guards what readers and concurrent Puts share, and is taken before Verified.mu and
// Memory.mu. Under Memory.mu, another blob's is only tried. Info, ChunkSize, Read and Put may run
// at any time, except that Put may not beside a commit or a change of the whole state. The caller
// runs all other methods one at a time.
package blob

import (
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/snapshot"
	"lz78fs/store/internal/space"
)

// Backing is the file that holds a blob. Its methods may be called concurrently.
type Backing interface {
	io.ReaderAt
	// WriteAt may write less than it was given and report no error.
	WriteAt(p []byte, offset int64) (int, error)
	Size() (int64, error)
	Truncate(size int64) error
	// Sync makes the content durable, and with metadata the times and mode too.
	Sync(metadata bool) error
	// Flush reports what a network filesystem holds back until a close.
	Flush() error
	SetModTime(t time.Time) error

	// The rest are hints; nothing depends on their working.

	// Punch gives a range's disk space back.
	Punch(offset, length int64)
	// StartWriteback starts writing cached changes, to shorten the next Sync.
	StartWriteback()
	// DropCache makes later reads come from the disk or the server.
	DropCache()
}

// Settings are common to many blobs.
type Settings struct {
	// Encoders' tables are large and decoders are many, so each has its own pool.
	Encoders, Decoders *codec.Pool
	Worth              Thresholds
	Verified           *Verified
	Memory             *Memory
	// Shared says that other hosts may see writes in any order.
	Shared bool
}

// Listener hears of what harms nothing. Healed may be nil.
type Listener struct {
	Failed func(error)
	Healed func(*snapshot.DamageError)
}

// Blob is an open blob, classic file or empty file.
type Blob struct {
	*Settings
	disk       Backing
	report     func(error)
	healed     func(*snapshot.DamageError)
	early      earlySync
	generation atomic.Uint64
	moves      atomic.Int64 // counts the chunks that compaction has moved
	surveyed   atomic.Bool  // the index was scanned for unused space, and none of that is forgotten

	// Only the methods that run one at a time touch these.
	Failure     error // once a sync has failed, nothing more is promised
	newShift    uint8 // for when the file has no chunk size of its own
	foundLength int64 // of the backing file, when the state was last adopted; 0 also if it could not be read
	footing     footing
	freshUntil  time.Time // until then, the first commit skips its sync
	// unconfirmed says that it did, and that no flush or sync has worked since. A share may yet refuse its records.
	unconfirmed bool
	growing     bool // the file is likely to be appended to
	wantsRoom   bool // a small change could not be logged for want of a long header
	logIsFull   bool
	folds       int // of full logs, by this writer
	// squeezing is set while any waste is too much. Its error stops the compaction.
	squeezing func() error

	mu                sync.Mutex
	onDisk            snapshot.Info // what was last read from or written to the file's start
	records           snapshot.Records
	version           uint16        // that the next header must have
	recipe            format.Recipe // of all chunks, or 0
	hasChunks         bool
	index             *index.Index
	space             space.Map
	roomy             bool
	staged            batch
	pieces            snapshot.Pieces // nil until the log is read, and once it is forgotten
	pieceCount        int             // at least as many as that holds
	superseded        []span          // the chunks that the log no longer applies to
	charged           footprint       // to Memory
	headerInDoubt     bool            // a header write failed, and may or may not have happened
	written, unsynced int64           // record bytes since the state was adopted, and since the last sync
}

// Open returns, for reading, the blob whose start says info.
func Open(settings *Settings, disk Backing, info snapshot.Info, chunkShift uint8, listener Listener) *Blob {
	b := &Blob{Settings: settings, disk: disk, newShift: chunkShift, report: listener.Failed, healed: listener.Healed}
	b.Adopt(info, 0)
	return b
}

// Created says that the backing file was just made. It may then be written to.
func (b *Blob) Created() { b.footing, b.freshUntil = vouching, time.Now().Add(freshFor) }

// ExpectAppends makes even a small new blob leave room for a log.
func (b *Blob) ExpectAppends() { b.growing = true }

// Adopt makes info the whole state. A writer must give the backing file's length.
func (b *Blob) Adopt(info snapshot.Info, length int64) {
	b.mu.Lock()
	defer b.unlock()
	header := info.Header
	// Whether there is room is this Blob's to track, and no part of what a commit holds.
	b.roomy, info.Roomy = info.Roomy || !info.IsBlob, false
	b.onDisk, b.records = info, info.Records(b.disk, b.healed)
	if b.version = max(header.Version, format.FirstVersion); !info.IsBlob {
		b.records.ChunkShift = b.newShift
	}
	b.recipe, b.hasChunks = header.Recipe, !header.Root.IsHole()
	// The clock keeps generations rising past the records of a crashed or emptied life,
	// and chance keeps them apart where it has been set back.
	b.generation.Store(max(b.generation.Load(), header.Generation, header.Opened, uint64(time.Now().UnixNano())) + rand.Uint64N(1<<16))
	b.index = index.New(header, b.records.ReadPage, (*pageStorage)(b))
	b.space = space.New(header.Live, max(header.End, b.floor(), info.Log.End()), length)
	if info.IsClassic() {
		// Its chunks go after the classic stream, where decoders ignore them.
		b.space = space.New(0, max(length, b.floor()), 0)
		b.space.Release(space.Extent{Start: b.floor(), End: b.space.End()})
	}
	b.space.Lift(b.floor())
	b.space.Reserve(logExtent(info.Log))
	b.staged, b.pieces, b.pieceCount, b.superseded, b.logIsFull = batch{}, nil, 0, nil, false
	b.foundLength, b.footing, b.written, b.headerInDoubt = length, unknown, 0, false
	b.surveyed.Store(false)
}

// BeginWrite readies the blob for changes. A file with no chunk size of its own takes the one given.
func (b *Blob) BeginWrite(chunkShift uint8) error {
	b.newShift, b.freshUntil, b.unconfirmed, b.folds = chunkShift, time.Time{}, false, 0
	return b.reload()
}

// reload forgets what is not committed, and all that was known of free space.
func (b *Blob) reload() error {
	length, err := b.disk.Size()
	if err != nil {
		return err
	}
	known := b.Info()
	if b.Failure != nil && !known.IsClassic() {
		known = snapshot.Info{} // the end of its log may never have arrived
	}
	info, err := snapshot.Probe(b.disk, known)
	if err == nil {
		b.Adopt(info, length)
	}
	return err
}

// Info returns the state of the last commit.
func (b *Blob) Info() snapshot.Info {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.onDisk
}

// ChunkSize is the unit of Put, and but for a classic file of Read.
func (b *Blob) ChunkSize() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return 1 << b.records.ChunkShift
}

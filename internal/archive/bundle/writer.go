package bundle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// limits are lower in tests.
type limits struct{ content, pieces, list, runs int }

// Writer adds files to new bundles, and stores nothing that it finds in the archive. It is for one goroutine.
type Writer struct {
	ctx         context.Context
	dir         backing.File
	store       *store.Store
	policy      store.Policy
	isEstimator bool
	limits      limits
	hash        func([]byte) uint64
	err         error // ends the Writer

	// bundles is in order of numbers. The last is the open one, which may be empty.
	bundles     []knownBundle
	index       index
	reader      *Reader
	behindMatch location
	toFollow    int

	// pieces are those of the open bundle. Beyond its length, it still has those of the one before.
	pieces  []byte
	written int // how much of pieces output has
	output  output
	table   tableEncoder
	list    listEncoder

	finishing chan finished // nil unless the bundle before the open one is being synced and read back
	made      []Info        // finished, and not yet returned by Flush

	window   [maxPiece + scanBlock]byte
	compared [maxPiece]byte
}

type finished struct {
	info Info
	err  error
}

// NewWriter loads the piece tables of the existing bundles, and numbers new ones after them. A zero ChunkSize means 1 MiB.
func NewWriter(ctx context.Context, dir backing.File, s *store.Store, policy store.Policy, existing []Info) (*Writer, error) {
	policy.ChunkSize = cmp.Or(policy.ChunkSize, defaultChunkSize)
	if err := policy.Validate(); err != nil {
		return nil, err
	}
	w := &Writer{
		ctx: ctx, dir: dir, store: s, policy: policy, hash: hashOf,
		limits: limits{MaxContent, maxPieces, fullListLength, MaxRuns},
		index:  index{locations: map[uint64]location{}, limit: maxHashes},
	}
	w.reader = NewReader(dir, s, w.lookUp, nil)
	w.reader.fromDisk = true
	if err := w.loadTables(existing); err != nil {
		return nil, err
	}
	if err := w.beginBundle(); err != nil {
		return nil, err
	}
	return w, nil
}

// NewEstimator returns a Writer that writes nothing. Its Flush tells what the bundles would be, with their Stored sizes.
// If nothing exists, dir need not be open.
func NewEstimator(ctx context.Context, dir backing.File, s *store.Store, policy store.Policy, existing []Info) (*Writer, error) {
	w, err := NewWriter(ctx, dir, s, policy, existing)
	if err == nil {
		w.isEstimator = true
	}
	return w, err
}

// Add stores a file. Its runs can be read once Flush has returned their bundles. fresh is the bytes that the archive did not have.
// progress, unless it is nil, hears of each stretch of the file, holes included. Any error but a *SourceError ends the Writer.
func (w *Writer) Add(path string, src Source, progress func(bytes int64)) (runs []Run, fresh int64, err error) {
	if w.err != nil {
		return nil, 0, w.err
	}
	f := incoming{Holding: Holding{Path: path, Size: src.Size()}, src: src}
	if err = w.scan(&f, progress); err == nil {
		w.list.add(Holding{path, f.Size, f.Runs[f.listed:]})
		err = w.boundList()
	}
	if err == nil {
		return f.Runs, f.fresh, nil
	}
	if _, ok := errors.AsType[*SourceError](err); !ok {
		w.err = err
	}
	return nil, 0, err
}

func (w *Writer) boundList() error {
	switch {
	case len(w.list.encoded) < w.limits.list:
		return nil
	case len(w.pieces) > 0:
		return w.endBundle()
	}
	// No run would lead to a bundle of names alone, so it would be dropped.
	w.list = newListEncoder(w.open().Number)
	return nil
}

// Flush ends the open bundle, and returns those made since the last Flush: sealed if asked, synced, and read back.
func (w *Writer) Flush() ([]Info, error) {
	if w.err == nil {
		w.err = w.flush()
	}
	if w.err != nil {
		return nil, w.err
	}
	made := w.made
	w.made = nil
	return made, nil
}

func (w *Writer) flush() error {
	if len(w.pieces) > 0 {
		if err := w.endBundle(); err != nil {
			return err
		}
	}
	if err := w.awaitFinishing(); err != nil || len(w.made) == 0 || w.isEstimator {
		return err
	}
	return syncNames(w.dir)
}

// Close deletes the bundles that no Flush has returned. What it cannot delete is left for the next run to reclaim.
func (w *Writer) Close() {
	w.reader.Close()
	if w.output != nil {
		w.output.discard()
	}
	_ = w.awaitFinishing() // one that fails deletes itself
	for _, info := range w.made {
		if !w.isEstimator {
			_ = w.dir.Unlink(info.Name())
		}
	}
	w.err, w.output, w.made, w.pieces, w.index.locations = os.ErrClosed, nil, nil, nil, nil
}

func (w *Writer) open() *knownBundle { return &w.bundles[len(w.bundles)-1] }

func (w *Writer) beginBundle() error {
	var last uint64
	if len(w.bundles) > 0 {
		last = w.open().Number
	}
	if last == math.MaxUint64 {
		return fmt.Errorf("bundle %s: no number follows it", w.open().Name())
	}
	w.bundles = append(w.bundles, knownBundle{Info: Info{Number: last + 1}})
	w.pieces, w.written, w.output = w.pieces[:0], 0, nil
	w.table, w.list = tableEncoder{}, newListEncoder(last+1)
	return nil
}

func (w *Writer) hasRoomFor(length int) bool {
	return len(w.pieces)+length <= w.limits.content && w.table.count < w.limits.pieces
}

func (w *Writer) appendPiece(data []byte, hash uint64) (location, error) {
	if w.pieces == nil {
		w.pieces = make([]byte, 0, w.limits.content)
	}
	where := location{uint32(len(w.bundles) - 1), uint32(len(w.pieces))}
	w.pieces = append(w.pieces, data...)
	w.open().piecesEnd = int64(len(w.pieces))
	w.table.add(piece{Range{int64(where.offset), int64(len(data))}, hash})
	w.index.add(hash, where)
	// The store encodes whole chunks in the background.
	return where, w.writeUpTo(len(w.pieces) &^ (w.policy.ChunkSize - 1))
}

func (w *Writer) writeUpTo(end int) error {
	if end == w.written {
		return nil
	}
	if w.output == nil && w.isEstimator {
		w.output = newEstimate(w.store, w.policy, w.open().Number)
	} else if w.output == nil {
		d, err := newDraft(w.ctx, w.dir, w.store, w.policy, w.open().Number)
		if err != nil {
			return err
		}
		w.output = d
	}
	start := w.written
	w.written = end
	return w.output.writeAt(w.pieces[start:end], int64(start))
}

// endBundle has the open bundle finished in the background, and begins the next.
func (w *Writer) endBundle() error {
	if err := w.writeUpTo(len(w.pieces)); err != nil {
		return err
	}
	if err := w.awaitFinishing(); err != nil {
		return err
	}
	b := w.open()
	b.isImagined = w.isEstimator
	t := trailer{b.Number, b.piecesEnd, b.piecesEnd, w.list.encoded, w.table.encoded}
	out, result := w.output, make(chan finished, 1)
	if err := w.beginBundle(); err != nil {
		return err
	}
	w.finishing = result
	go func() {
		info, err := finish(out, t, w.policy.ChunkSize)
		result <- finished{info, err}
	}()
	return nil
}

func (w *Writer) awaitFinishing() error {
	if w.finishing == nil {
		return nil
	}
	result := <-w.finishing
	w.finishing = nil
	if result.err == nil {
		w.bundles[len(w.bundles)-2].Info = result.info
		w.made = append(w.made, result.info)
	}
	return result.err
}

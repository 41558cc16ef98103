package bundle

import (
	"bytes"
	"cmp"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"lz78fs/store"
)

// followedPieces is how many pieces after a match are looked for behind it. That bridges a small change in place.
const followedPieces = 3

// parallelLoads hides the round trips to a share.
const parallelLoads = 8

// knownBundle is one that pieces may be found in.
type knownBundle struct {
	Info
	// piecesEnd is 0 for a bundle that is not to be used.
	piecesEnd int64
	// isImagined marks an estimator's bundle, which cannot be read.
	isImagined bool
	// failedChunks has a bit for each chunk where a read failed, since meeting damage again is slow.
	failedChunks uint64
}

// loadTables fills the index. A bundle whose table cannot be read is not used.
func (w *Writer) loadTables(existing []Info) error {
	for _, info := range existing {
		w.bundles = append(w.bundles, knownBundle{Info: info})
	}
	slices.SortFunc(w.bundles, func(a, b knownBundle) int { return cmp.Compare(a.Number, b.Number) })
	var indexMu sync.Mutex
	var loads errgroup.Group
	loads.SetLimit(parallelLoads)
	for i := range w.bundles {
		loads.Go(func() error {
			if err := w.ctx.Err(); err != nil {
				return err
			}
			pieces := w.loadTable(&w.bundles[i])
			indexMu.Lock()
			defer indexMu.Unlock()
			for _, p := range pieces {
				w.index.add(p.hash, location{uint32(i), uint32(p.Offset)})
			}
			return nil
		})
	}
	return loads.Wait()
}

func (w *Writer) loadTable(b *knownBundle) []piece {
	blob, err := openBlob(w.dir, w.store, b.Info, store.FileOptions{})
	if err != nil {
		return nil
	}
	defer blob.close()
	f, err := readFooter(blob)
	if err != nil || f.number != b.Number {
		return nil
	}
	pieces, err := readTable(blob, f)
	if err == nil {
		b.piecesEnd = f.piecesEnd
	}
	return pieces
}

// lookUp serves the Writer's own Reader, which asks only for bundles that it knows.
func (w *Writer) lookUp(number uint64) (Info, error) {
	i, _ := slices.BinarySearchFunc(w.bundles, number, func(b knownBundle, number uint64) int { return cmp.Compare(b.Number, number) })
	return w.bundles[i].Info, nil
}

// find looks for data behind the last match, which keeps runs long and needs no index, and then by its hash.
func (w *Writer) find(data []byte, hash uint64) (where location, found bool, err error) {
	if w.toFollow > 0 {
		if int64(w.behindMatch.offset) == w.bundles[w.behindMatch.bundle].piecesEnd && !w.isOpen(w.behindMatch) {
			w.behindMatch = location{bundle: w.behindMatch.bundle + 1}
		}
		where = w.behindMatch
		if found, err = w.isAt(data, where, false); err != nil {
			return where, false, err
		}
		w.behindMatch.offset += uint32(len(data))
		w.toFollow--
	}
	if candidate, ok := w.index.locations[hash]; ok && !found {
		where = candidate
		found, err = w.isAt(data, where, true)
	}
	if found {
		w.behindMatch, w.toFollow = location{where.bundle, where.offset + uint32(len(data))}, followedPieces
	}
	return where, found, err
}

func (w *Writer) isOpen(where location) bool { return int(where.bundle) == len(w.bundles)-1 }

// isAt compares data with what a bundle gives. Memory may stand for a bundle that has yet to be read back, since that compares the two.
func (w *Writer) isAt(data []byte, where location, hasSameHash bool) (bool, error) {
	b := &w.bundles[where.bundle]
	start, end := int64(where.offset), int64(where.offset)+int64(len(data))
	isFinishing := w.finishing != nil && int(where.bundle) == len(w.bundles)-2
	switch {
	case end > b.piecesEnd:
		return false, nil
	case w.isOpen(where), isFinishing && start >= int64(len(w.pieces)):
		return bytes.Equal(data, w.pieces[start:end]), nil
	case b.isImagined:
		return hasSameHash, nil
	case isFinishing:
		if err := w.awaitFinishing(); err != nil {
			return false, err
		}
	}
	lastChunk := uint64(1) << ((end - 1) / defaultChunkSize)
	chunks := uint64(1)<<(start/defaultChunkSize) | lastChunk
	if b.failedChunks&chunks != 0 {
		return false, nil
	}
	stored := w.compared[:len(data)]
	isRead := w.reader.ReadAt(b.Number, stored, start) == nil
	// Of two chunks, either may be sound.
	if !isRead && chunks == lastChunk {
		b.failedChunks |= chunks
	}
	return isRead && bytes.Equal(data, stored), nil
}

package bundle

import (
	"bytes"
	"cmp"
	"errors"
	"io"

	"lz78fs/store"
)

const (
	// scanBlock is read at once, and is a hole if it holds only zeros.
	scanBlock = store.DefaultChunkSize
	// minHole is the smallest hole that a blob can have.
	minHole = store.MinChunkSize
)

// Source is a file to store. A *store.File is one.
type Source interface {
	io.ReaderAt
	Size() int64
	// NextData returns the first offset at or after from that is not in a hole, or false if only holes follow.
	NextData(from int64) (int64, bool, error)
}

// SourceError reports a file that could not be stored, through no fault of the archive.
type SourceError struct {
	Path string
	Err  error
}

func (e *SourceError) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *SourceError) Unwrap() error { return e.Err }

var errTooManyRuns = errors.New("it has too many holes to be archived")

// incoming is the file that is being added.
type incoming struct {
	Holding
	src    Source
	listed int // how many of its runs the lists of earlier bundles have
	fresh  int64
}

func (f *incoming) failure(err error) error { return &SourceError{f.Path, err} }

// scan stores all of a file but its holes.
func (w *Writer) scan(f *incoming, progress func(bytes int64)) error {
	pending := w.window[:0] // read, and not yet cut; it ends at at
	for at := int64(0); at < f.Size; {
		if err := w.ctx.Err(); err != nil {
			return err
		}
		block := pending[len(pending):][:min(scanBlock-at%scanBlock, f.Size-at)]
		if n, err := f.src.ReadAt(block, at); n < len(block) {
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return f.failure(cmp.Or(err, io.ErrUnexpectedEOF))
		}
		length, next, err := f.firstHole(block, at, w.hasRunsToSpare(f))
		if err != nil {
			return f.failure(err)
		}
		end := at + int64(length)
		rest, err := w.storePieces(f, pending[:len(pending)+length], end, next > end || next == f.Size)
		if err != nil {
			return err
		}
		pending = append(pending[:0], rest...)
		if progress != nil {
			progress(next - at)
		}
		at = next
	}
	return nil
}

// firstHole returns how much of the block at at comes before any hole, and where the file's data goes on.
func (f *incoming) firstHole(block []byte, at int64, mayMakeHole bool) (length int, next int64, err error) {
	if mayMakeHole && isZero(block) {
		next, err = f.nextData(at + int64(len(block)))
		return 0, next, err
	}
	for length < len(block) {
		start := at + int64(length)
		end := min(length+int(minHole-start%minHole), len(block))
		// Asking may cost a round trip, so only zeros are asked about.
		if isZero(block[length:end]) {
			if next, err = f.nextData(start); err != nil || next > start {
				return length, next, err
			}
		}
		length = end
	}
	return length, at + int64(length), nil
}

func (f *incoming) nextData(from int64) (int64, error) {
	if from == f.Size {
		return from, nil
	}
	next, found, err := f.src.NextData(from)
	if !found {
		return f.Size, err
	}
	return min(max(next, from), f.Size), err
}

func isZero(p []byte) bool { return len(p) == 0 || p[0] == 0 && bytes.Equal(p[1:], p[:len(p)-1]) }

// storePieces cuts and stores data, which ends at the file's offset end. Unless that is all, it leaves what more data could cut otherwise.
func (w *Writer) storePieces(f *incoming, data []byte, end int64, isAll bool) (rest []byte, err error) {
	for len(data) >= maxPiece || isAll && len(data) > 0 {
		length := len(data)
		if f.Size > maxWholeFile {
			length = firstPiece(data)
		}
		if err := w.storePiece(f, data[:length], end-int64(len(data))); err != nil {
			return nil, err
		}
		data = data[length:]
	}
	return data, nil
}

// hasRunsToSpare leaves a quarter of a file's runs for its own holes, and for the ends of bundles.
func (w *Writer) hasRunsToSpare(f *incoming) bool { return len(f.Runs) < w.limits.runs/4*3 }

func (w *Writer) storePiece(f *incoming, data []byte, at int64) (err error) {
	hash, found := w.hash(data), false
	var where location
	if w.hasRunsToSpare(f) {
		if where, found, err = w.find(data, hash); err != nil {
			return err
		}
	}
	if !found {
		if !w.hasRoomFor(len(data)) {
			w.list.add(Holding{f.Path, f.Size, f.Runs[f.listed:]})
			f.listed = len(f.Runs)
			if err := w.endBundle(); err != nil {
				return err
			}
		}
		if where, err = w.appendPiece(data, hash); err != nil {
			return err
		}
		f.fresh += int64(len(data))
	}
	f.Runs = appendRun(f.Runs, Run{at, int64(len(data)), w.bundles[where.bundle].Number, int64(where.offset)})
	if len(f.Runs) > w.limits.runs {
		return f.failure(errTooManyRuns)
	}
	return nil
}

func appendRun(runs []Run, r Run) []Run {
	if len(runs) > 0 {
		if last := &runs[len(runs)-1]; last.Bundle == r.Bundle && last.At+last.Length == r.At && last.Offset+last.Length == r.Offset {
			last.Length += r.Length
			return runs
		}
	}
	return append(runs, r)
}

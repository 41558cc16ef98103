package inspect

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/parity"
	"lz78fs/store/internal/snapshot"
)

type looseChunk struct {
	frame format.Frame
	ref   format.Ref
}

// looseChange is an intact change of some log, without its bytes.
type looseChange struct {
	generation   uint64
	link, offset int64
	sum          uint64
	length       int32
}

// looseChunks holds the newest intact record of each chunk number.
type looseChunks struct {
	byNumber map[int64]looseChunk
	newest   format.Frame
	changes  []looseChange
	// latest is the highest generation of any intact record or change.
	latest uint64
}

// ofShift returns the chunks in order, each with the changes that are newer, and where they end.
func (l *looseChunks) ofShift(shift uint8) (chunks []chunk, size int64) {
	slices.SortStableFunc(l.changes, func(a, b looseChange) int { return cmp.Compare(a.generation, b.generation) })
	found := map[int64]chunk{}
	for number, c := range l.byNumber {
		if c.frame.ChunkShift == shift {
			found[number] = chunk{Entry: index.Entry{Place: index.Place{First: number}, Ref: c.ref}}
			size = max(size, number<<shift+int64(c.frame.PlainSize))
		}
	}
	for _, change := range l.changes {
		number, end := change.offset>>shift, change.offset+int64(change.length)
		if c := found[number]; change.generation > l.byNumber[number].frame.Generation && (end-1)>>shift == number {
			c.First, size = number, max(size, end)
			c.pieces = append(c.pieces, snapshot.Piece{Link: change.link, Sum: change.sum, Length: change.length, End: int32(end - number<<shift)})
			found[number] = c
		}
	}
	return slices.SortedFunc(maps.Values(found), func(a, b chunk) int { return cmp.Compare(a.First, b.First) }), size
}

// LatestGeneration is that of the newest intact record or change anywhere in a file.
func LatestGeneration(ctx context.Context, b snapshot.Source) (uint64, error) {
	loose, err := scanChunks(ctx, b, math.MaxInt64, 0)
	if err != nil {
		return 0, err
	}
	return loose.latest, nil
}

// HasRecords searches a file's first megabytes for a chunk, and its end for a trailer.
func HasRecords(b snapshot.Source) (bool, error) {
	if _, err := snapshot.HeaderByTrailer(b, nil, parity.NearEnd); err == nil || snapshot.IsDamage(err) {
		return true, nil
	}
	loose, err := scanChunks(context.Background(), b, 2*format.MaxRecord, math.MaxUint64)
	return err == nil && len(loose.byNumber) > 0, err
}

// scanChunks searches a file's first limit bytes for changes, and for chunk records up to a generation.
func scanChunks(ctx context.Context, b snapshot.Source, limit int64, maxGeneration uint64) (*looseChunks, error) {
	length, err := b.Size()
	if err != nil {
		return nil, err
	}
	const stride = 4 << 20
	length = min(length, limit)
	loose := &looseChunks{byNumber: map[int64]looseChunk{}}
	buffer := make([]byte, min(stride+format.MaxRecord, length))
	for base := int64(0); base < length && ctx.Err() == nil; base += stride {
		window := buffer[:min(int64(len(buffer)), length-base)]
		parity.ReadAroundFaults(b, window, base)
		for at := 0; at < stride; at++ {
			skip := bytes.Index(window[at:], []byte(format.FrameMagic))
			if skip < 0 {
				break
			}
			at += skip
			loose.consider(window[at:], base+int64(at), maxGeneration)
		}
		for at := snapshot.NextChange(window); at < min(stride, len(window)); at += 1 + snapshot.NextChange(window[at+1:]) {
			if c, err := format.ParseChange(window[at:], base+int64(at)); err == nil {
				loose.changes = append(loose.changes, looseChange{c.Generation, base + int64(at), c.Offset, c.Sum, int32(len(c.Data))})
				loose.latest = max(loose.latest, c.Generation)
			}
		}
	}
	return loose, ctx.Err()
}

func (l *looseChunks) consider(rest []byte, offset int64, maxGeneration uint64) {
	frame, ref, err := format.ParseFrame(rest, offset)
	if err != nil || frame.Length > len(rest) {
		return
	}
	if _, err := format.Verify(rest[:frame.Length], ref, frame.Number, frame.ChunkShift); err != nil {
		return
	}
	l.latest = max(l.latest, frame.Generation)
	if !frame.Kind.IsChunk() || frame.Generation > maxGeneration || frame.Generation <= l.byNumber[frame.Number].frame.Generation {
		return
	}
	l.byNumber[frame.Number] = looseChunk{frame, ref}
	if frame.Generation > l.newest.Generation {
		l.newest = frame
	}
}

package inspect

import (
	"bytes"
	"context"
	"maps"
	"math"
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
)

type looseChunk struct {
	frame format.Frame
	ref   format.Ref
}

// looseChunks holds the newest intact record of each chunk number.
type looseChunks struct {
	byNumber map[int64]looseChunk
	newest   format.Frame
}

func (l *looseChunks) ofShift(shift uint8) (chunks []looseChunk) {
	for _, number := range slices.Sorted(maps.Keys(l.byNumber)) {
		if c := l.byNumber[number]; c.frame.ChunkShift == shift {
			chunks = append(chunks, c)
		}
	}
	return chunks
}

// HasRecords searches a file's first megabytes for a chunk.
func HasRecords(b snapshot.Source) (bool, error) {
	loose, err := scanChunks(context.Background(), b, 2*format.MaxRecord, math.MaxUint64)
	return err == nil && len(loose.byNumber) > 0, err
}

// scanChunks searches a file's first limit bytes for chunk records up to a generation.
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
		readAroundFaults(b, window, base)
		for at := 0; at < stride; at++ {
			skip := bytes.Index(window[at:], []byte(format.FrameMagic))
			if skip < 0 {
				break
			}
			at += skip
			loose.consider(window[at:], base+int64(at), maxGeneration)
		}
	}
	return loose, ctx.Err()
}

func (l *looseChunks) consider(rest []byte, offset int64, maxGeneration uint64) {
	frame, ref, err := format.ParseFrame(rest, offset)
	if err != nil || !frame.Kind.IsChunk() || frame.Length > len(rest) ||
		frame.Generation > maxGeneration || frame.Generation <= l.byNumber[frame.Number].frame.Generation {
		return
	}
	if _, err := format.Verify(rest[:frame.Length], ref, frame.Number, frame.ChunkShift); err != nil {
		return
	}
	l.byNumber[frame.Number] = looseChunk{frame, ref}
	if frame.Generation > l.newest.Generation {
		l.newest = frame
	}
}

// readAroundFaults leaves zeros for the disk blocks that cannot be read.
func readAroundFaults(b snapshot.Source, p []byte, offset int64) {
	if snapshot.ReadFull(b, p, offset) == nil {
		return
	}
	for block := range slices.Chunk(p, 4096) {
		if snapshot.ReadFull(b, block, offset) != nil {
			clear(block)
		}
		offset += int64(len(block))
	}
}

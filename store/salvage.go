package store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"math"
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
)

// Range is a run of plain bytes.
type Range struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// Salvaged says what Salvage wrote.
type Salvaged struct {
	Size int64 `json:"size"`
	// SizeGuessed is set when the header was lost: Size is then the end of the last chunk found.
	SizeGuessed bool `json:"size_guessed"`
	// Gaps were not recovered, and are left unwritten. Where the index was
	// lost, a gap may have been a hole.
	Gaps []Range `json:"gaps"`
	// Unconfirmed ranges come from intact chunks that no readable index leads
	// to. Each is the newest copy found, but may be older or newer than the last commit.
	Unconfirmed []Range `json:"unconfirmed"`
}

// Salvage writes every intact chunk of a file to dst at its plain offset, even
// if the header or the index is destroyed. It returns ErrNotBlob if it finds
// no trace of a blob.
func (s *Store) Salvage(ctx context.Context, b Backing, dst io.WriterAt, progress func(stored int64)) (Salvaged, error) {
	info, probeErr := Probe(b)
	if _, newer := errors.AsType[*format.VersionError](probeErr); newer {
		return Salvaged{}, probeErr
	}
	if probeErr != nil {
		return s.salvageHeadless(ctx, b, dst, probeErr)
	}
	result := Salvaged{Size: info.Size(), Gaps: []Range{}, Unconfirmed: []Range{}}
	var loose *looseChunks
	var failure error
	err := s.verify(ctx, b, info, 0, progress, func(damage *DamageError) bool {
		lost := Range{damage.Offset, max(min(damage.Length, info.Size()-damage.Offset), 0)}
		if !info.isBlob || damage.Length <= 1<<info.header.ChunkShift {
			result.Gaps = appendRange(result.Gaps, lost)
			return true
		}
		if loose == nil {
			if loose, failure = scanChunks(ctx, b, info.header.Generation); failure != nil {
				return false
			}
		}
		failure = s.fillFromLoose(b, dst, loose.ofShift(info.header.ChunkShift), lost, &result)
		return failure == nil
	}, dst)
	return result, errors.Join(err, failure)
}

func (s *Store) salvageHeadless(ctx context.Context, b Backing, dst io.WriterAt, probeErr error) (Salvaged, error) {
	loose, err := scanChunks(ctx, b, math.MaxUint64)
	if err != nil {
		return Salvaged{}, err
	}
	chunks := loose.ofShift(loose.newest.ChunkShift)
	if len(chunks) == 0 {
		return Salvaged{}, probeErr
	}
	last := chunks[len(chunks)-1].frame
	result := Salvaged{Size: last.Number<<last.ChunkShift + int64(last.PlainSize), SizeGuessed: true, Gaps: []Range{}}
	return result, s.fillFromLoose(b, dst, chunks, Range{0, result.Size}, &result)
}

// fillFromLoose recovers what it can of a range that the index does not cover.
func (s *Store) fillFromLoose(b Backing, dst io.WriterAt, chunks []looseChunk, lost Range, result *Salvaged) error {
	next, end := lost.Offset, lost.Offset+lost.Length
	for _, c := range chunks {
		shift := c.frame.ChunkShift
		offset := c.frame.Number << shift
		if offset < next || offset >= end {
			continue
		}
		info := Info{isBlob: true, header: format.Header{ChunkShift: shift, Size: result.Size}}
		err := s.verifyChunk(b, info, index.Entry{Place: index.Place{First: c.frame.Number}, Ref: c.ref}, dst)
		if isDamage(err) {
			continue
		} else if err != nil {
			return err
		}
		result.Gaps = appendRange(result.Gaps, Range{next, offset - next})
		next = min(offset+1<<shift, end)
		result.Unconfirmed = appendRange(result.Unconfirmed, Range{offset, next - offset})
	}
	result.Gaps = appendRange(result.Gaps, Range{next, end - next})
	return nil
}

func appendRange(list []Range, r Range) []Range {
	if last := len(list) - 1; last >= 0 && list[last].Offset+list[last].Length == r.Offset {
		list[last].Length += r.Length
		return list
	}
	if r.Length == 0 {
		return list
	}
	return append(list, r)
}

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

// scanChunks searches a whole file for chunk records up to a generation.
func scanChunks(ctx context.Context, b Backing, maxGeneration uint64) (*looseChunks, error) {
	length, err := b.Size()
	if err != nil {
		return nil, err
	}
	const stride = 4 << 20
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
func readAroundFaults(b Backing, p []byte, offset int64) {
	if readFull(b, p, offset) == nil {
		return
	}
	for block := range slices.Chunk(p, 4096) {
		if readFull(b, block, offset) != nil {
			clear(block)
		}
		offset += int64(len(block))
	}
}

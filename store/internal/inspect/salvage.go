package inspect

import (
	"context"
	"errors"
	"io"
	"math"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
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
	// Where the log is damaged, they are the chunks that may lack some of its changes.
	Unconfirmed []Range `json:"unconfirmed"`
}

// Salvage writes every intact chunk to dst.
func (in Inspector) Salvage(ctx context.Context, b snapshot.Source, dst io.WriterAt, progress func(stored int64)) (Salvaged, error) {
	info, probeErr := snapshot.Probe(b, snapshot.Info{})
	if _, newer := errors.AsType[*format.VersionError](probeErr); newer {
		return Salvaged{}, probeErr
	}
	if probeErr == nil && info.Header.IsSealed() && !info.HeaderHealed {
		// A stale header would confirm older chunks.
		probeErr = snapshot.VerifySealIsLatest(b, info.Header)
	}
	if probeErr != nil {
		return in.salvageHeadless(ctx, b, dst, probeErr)
	}
	result := Salvaged{Size: info.Size(), Gaps: []Range{}, Unconfirmed: []Range{}}
	var loose *looseChunks
	var failure error
	err := in.verify(ctx, info.Records(b, nil), info, 0, progress, func(damage *snapshot.DamageError) bool {
		lost := Range{damage.Offset, max(min(damage.Length, info.Size()-damage.Offset), 0)}
		if _, inLog := errors.AsType[logDamage](damage); inLog {
			result.Unconfirmed = appendRange(result.Unconfirmed, lost)
			return true
		}
		if !info.IsBlob || damage.Length <= 1<<info.Header.ChunkShift {
			result.Gaps = appendRange(result.Gaps, lost)
			return true
		}
		if loose == nil {
			if loose, failure = scanChunks(ctx, b, math.MaxInt64, info.Header.Generation); failure != nil {
				return false
			}
		}
		failure = in.fillFromLoose(b, dst, loose, info.Header.ChunkShift, lost, &result)
		return failure == nil
	}, dst)
	return result, errors.Join(err, failure)
}

func (in Inspector) salvageHeadless(ctx context.Context, b snapshot.Source, dst io.WriterAt, probeErr error) (Salvaged, error) {
	loose, err := scanChunks(ctx, b, math.MaxInt64, math.MaxUint64)
	if err != nil {
		return Salvaged{}, err
	}
	if len(loose.byNumber) == 0 {
		return Salvaged{}, probeErr
	}
	result := Salvaged{SizeGuessed: true, Gaps: []Range{}}
	_, result.Size = loose.ofShift(loose.newest.ChunkShift)
	return result, in.fillFromLoose(b, dst, loose, loose.newest.ChunkShift, Range{0, result.Size}, &result)
}

// fillFromLoose recovers what it can of a range that the index does not cover.
func (in Inspector) fillFromLoose(b snapshot.Source, dst io.WriterAt, loose *looseChunks, shift uint8, lost Range, result *Salvaged) error {
	next, end := lost.Offset, lost.Offset+lost.Length
	info := snapshot.Of(format.Header{ChunkShift: shift, Size: result.Size})
	chunks, _ := loose.ofShift(shift)
	for _, c := range chunks {
		offset := c.First << shift
		if offset < next || offset >= end {
			continue
		}
		err := in.verifyChunk(info.Records(b, nil), info, c, dst)
		if snapshot.IsDamage(err) {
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

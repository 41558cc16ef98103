// Package inspect checks, describes and salvages backing files. It only reads
// them, holds no lock, and may run beside a writer.
package inspect

import (
	"context"
	"errors"
	"io"

	"golang.org/x/sync/errgroup"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/snapshot"
)

// checkRestarts is how often a check that gets no further starts again because
// a writer has committed.
const checkRestarts = 64

// Inspector decodes on up to Workers cores at once.
type Inspector struct {
	Decoders *codec.Pool
	Workers  int
}

// Check returns a file's damaged ranges: those that are lost, and then those that parity makes up for.
func (in Inspector) Check(ctx context.Context, b snapshot.Source, progress func(stored int64)) ([]snapshot.DamageError, error) {
	var found []snapshot.DamageError
	resumeAt := int64(0)
	for stalls := 0; stalls < checkRestarts; stalls++ {
		info, err := snapshot.Probe(b, snapshot.Info{})
		if damage, ok := errors.AsType[*snapshot.DamageError](err); ok {
			return []snapshot.DamageError{*damage}, nil
		} else if err != nil {
			return nil, err
		}
		stale, healed := false, new(healedRanges)
		changed := func() bool {
			b.DropCache()
			now, err := snapshot.Probe(b, info)
			return err != nil || now != info
		}
		err = in.verify(ctx, info.Records(b, healed.add), info, resumeAt, progress, func(damage *snapshot.DamageError) bool {
			if stale = changed(); !stale {
				found = appendDamage(found, *damage, info.Size())
			} else if damage.Offset > resumeAt {
				stalls = 0
			}
			resumeAt = damage.Offset
			return !stale
		}, nil)
		if !stale && err == nil && info.Header.IsSealed() {
			var repairable []snapshot.DamageError
			repairable, err = healed.withTrailer(ctx, b, info, len(found) == 0)
			if stale = len(repairable) > 0 && changed(); !stale {
				found = append(found, repairable...)
			}
		}
		if !stale {
			return found, err
		}
	}
	return found, snapshot.ErrStale
}

// appendDamage clips a range to the file's size and joins it to a neighbour.
func appendDamage(list []snapshot.DamageError, damage snapshot.DamageError, size int64) []snapshot.DamageError {
	damage.Length = max(min(damage.Length, size-damage.Offset), 0)
	if len(list) > 0 {
		if last := &list[len(list)-1]; last.Offset+last.Length >= damage.Offset {
			last.Length = max(last.Length, damage.Offset+damage.Length-last.Offset)
			return list
		}
	}
	return append(list, damage)
}

// verify decodes a file's chunks from a plain offset on, on all cores. It tells
// damaged of the failures in order, until that returns false, and writes the
// intact chunks to dst if there is one.
func (in Inspector) verify(ctx context.Context, r snapshot.Records, info snapshot.Info, from int64,
	progress func(int64), damaged func(*snapshot.DamageError) bool, dst io.WriterAt,
) error {
	batch := make([]chunk, 0, 8*in.Workers)
	flush := func() (goOn bool, err error) {
		var done errgroup.Group
		done.SetLimit(in.Workers + 1)
		for i := range batch {
			if e := &batch[i]; e.Err == nil && len(batch) == 1 {
				e.Err = in.verifyChunk(r, info, *e, dst)
			} else if e.Err == nil {
				done.Go(func() error {
					e.Err = in.verifyChunk(r, info, *e, dst)
					return nil
				})
			}
		}
		_ = done.Wait() // each failure is in its entry
		for _, e := range batch {
			progress(int64(e.Ref.Length))
			if damage, ok := errors.AsType[*snapshot.DamageError](e.Err); ok && !damaged(damage) {
				return false, nil
			} else if !ok && e.Err != nil {
				return false, e.Err
			}
		}
		batch = batch[:0]
		return ctx.Err() == nil, ctx.Err()
	}
	for e := range chunksOf(r, info, from) {
		if batch = append(batch, e); len(batch) == cap(batch) {
			if goOn, err := flush(); !goOn {
				return err
			}
		}
	}
	_, err := flush()
	return err
}

func (in Inspector) verifyChunk(r snapshot.Records, info snapshot.Info, e chunk, dst io.WriterAt) error {
	buffer := codec.NewBuffer()
	defer buffer.Free()
	shift := info.Header.ChunkShift
	if e.First > (info.Size()-1)>>shift {
		return r.Damage(e.Place, errors.New("a chunk lies past the end of the file"))
	}
	var plain []byte
	var err error
	offset, room := e.First<<shift, func(length int) []byte {
		plain = buffer.Sized(length)
		return plain
	}
	if info.IsClassic() {
		err = info.ReadPiece(r.Source, e.First, room)
	} else if err = r.Decode(in.Decoders, e.Ref, e.pieces, e.First, room); err == nil && int64(len(plain)) > info.Size()-offset {
		err = r.Damage(e.Place, errors.New("a chunk reaches past the end of the file"))
	}
	if err == nil && dst != nil {
		_, err = dst.WriteAt(plain, offset)
	}
	return err
}

package store

import (
	"context"
	"errors"
	"io"
	"sync"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
)

// checkRestarts is how often a check that gets no further starts again because
// a writer has committed.
const checkRestarts = 64

// Check reads and verifies every record of a file, and returns its damaged
// ranges. It may run beside a writer. progress hears of stored bytes read.
// The error is ErrStale if the writer never let it finish.
func (s *Store) Check(ctx context.Context, b Backing, progress func(stored int64)) ([]DamageError, error) {
	var found []DamageError
	resumeAt := int64(0)
	for stalls := 0; stalls < checkRestarts; stalls++ {
		info, err := Probe(b)
		if damage, ok := errors.AsType[*DamageError](err); ok {
			return []DamageError{*damage}, nil
		} else if err != nil {
			return nil, err
		}
		stale := false
		err = s.verify(ctx, b, info, resumeAt, progress, func(damage *DamageError) bool {
			b.DropCache()
			now, err := probe(b, info)
			if stale = err != nil || now != info; !stale {
				found = appendDamage(found, *damage, info.Size())
			} else if damage.Offset > resumeAt {
				stalls = 0
			}
			resumeAt = damage.Offset
			return !stale
		}, nil)
		if !stale {
			return found, err
		}
	}
	return found, ErrStale
}

// appendDamage clips a range to the file's size and joins it to a neighbour.
func appendDamage(list []DamageError, damage DamageError, size int64) []DamageError {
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
func (s *Store) verify(ctx context.Context, b Backing, info Info, from int64,
	progress func(int64), damaged func(*DamageError) bool, dst io.WriterAt,
) error {
	batch := make([]index.Entry, 0, 8*s.config.Workers)
	flush := func() (goOn bool, err error) {
		var done sync.WaitGroup
		for i := range batch {
			if e := &batch[i]; e.Err == nil && len(batch) == 1 {
				e.Err = s.verifyChunk(b, info, *e, dst)
			} else if e.Err == nil {
				done.Go(func() { e.Err = s.verifyChunk(b, info, *e, dst) })
			}
		}
		done.Wait()
		for _, e := range batch {
			progress(int64(e.Ref.Length))
			if damage, ok := errors.AsType[*DamageError](e.Err); ok && !damaged(damage) {
				return false, nil
			} else if !ok && e.Err != nil {
				return false, e.Err
			}
		}
		batch = batch[:0]
		return ctx.Err() == nil, ctx.Err()
	}
	for e := range info.entries(b, from) {
		if e.Level > 0 && e.Err == nil {
			continue
		}
		if batch = append(batch, e); len(batch) == cap(batch) {
			if goOn, err := flush(); !goOn {
				return err
			}
		}
	}
	_, err := flush()
	return err
}

func (s *Store) verifyChunk(b Backing, info Info, e index.Entry, dst io.WriterAt) error {
	scratch := s.decoders.get()
	defer s.decoders.put(scratch)
	shift := info.header.ChunkShift
	buffer := s.cache.buffers.get(1 << shift)
	defer s.cache.buffers.put(buffer)
	r := records{b, shift}
	if e.First > (info.Size()-1)>>shift {
		return r.damage(e.Place, errors.New("a chunk lies past the end of the file"))
	}
	offset := e.First << shift
	plain := (*buffer)[:min(1<<shift, info.Size()-offset)]
	var err error
	if info.IsClassic() {
		err = info.readClassic(b, plain, offset)
	} else {
		room := len(plain)
		err = r.decode(scratch, e.Ref, e.First, func(length int) []byte {
			plain = (*buffer)[:length]
			return plain
		})
		if err == nil && len(plain) > room {
			err = r.damage(e.Place, errors.New("a chunk reaches past the end of the file"))
		}
	}
	if err == nil && dst != nil {
		_, err = dst.WriteAt(plain, offset)
	}
	return err
}

// entries yields a blob's index, or a classic file's pieces, from a plain offset on.
func (i Info) entries(b Backing, from int64) func(yield func(index.Entry) bool) {
	first := from >> i.header.ChunkShift
	if !i.IsClassic() {
		return committedIndex(b, i.header).Entries(first)
	}
	return func(yield func(index.Entry) bool) {
		for number := first; number<<classicChunkShift < i.Size(); number++ {
			if !yield(index.Entry{Place: index.Place{First: number}, Ref: format.Ref{Kind: i.codec}}) {
				return
			}
		}
	}
}

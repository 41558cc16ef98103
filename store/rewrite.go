package store

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/snapshot"
)

// A rewrite commits after an eighth of the blob, within these bounds, and then uses the old chunks' space again.
const minStride, maxStride = 1 << 20, 32 << 20

// Rewrite stores a file as goal says, in place and by ordinary commits, and reports whether it had to.
// It is the file's one writer meanwhile. It encodes on half the cores, and progress hears of the fraction done.
func (s *Store) Rewrite(ctx context.Context, b Backing, options FileOptions, goal Goal, progress func(float64)) (rewritten bool, err error) {
	plan, err := goal.Plan(b)
	if err != nil || plan.Met {
		return false, err
	}
	source, err := s.Open(b, options)
	if err != nil {
		return false, err
	}
	settings := s.blobs
	settings.Encoders = s.rewriters
	r := rewriter{ctx: ctx, source: source, reader: source.NewReader(), plan: plan, recode: goal.Codec != nil, progress: progress}
	r.target = blob.Open(&settings, braked{b, &s.brake}, source.blob.Info(), plan.chunkShift(), blob.Listener{Failed: source.report})
	defer r.target.Close()
	if err = r.target.BeginWrite(plan.chunkShift()); err == nil {
		r.target.Failure = s.failedSync(options.ID)
		err = r.run()
	}
	if r.target.Failure != nil {
		s.setFailedSync(options.ID, r.target.Failure)
	} else if err != nil {
		r.giveBack()
	}
	return err == nil, errors.Join(err, source.Close())
}

type rewriter struct {
	ctx      context.Context
	source   *File
	reader   *Reader
	target   *blob.Blob
	plan     Plan
	recode   bool
	progress func(float64)

	batch  []int64
	buffer codec.Buffer
}

func (r *rewriter) run() error {
	afresh, err := r.target.BeginRewrite(r.plan.chunkShift())
	if err == nil {
		err = r.putChunks(afresh)
	}
	if err == nil {
		err = r.target.Squeeze(r.ctx.Err)
	}
	if err == nil && r.plan.Parity != (Parity{}) {
		// A header of version 1 had no place for it.
		r.target.AllFollow(commonRecipe(r.source.backing, r.target.Info()))
		err = r.target.Seal(r.ctx, r.plan.Parity.quarters)
	}
	return errors.Join(err, r.target.AwaitEarlySync())
}

// giveBack frees what a failed rewrite took. Its own failure leaves only waste, and a long compaction would delay a stop.
func (r *rewriter) giveBack() {
	if r.target.Info().Header.Parity == 0 && r.target.RollBack() == nil {
		_, _ = r.target.Tidy(r.target.Info().Header.Live <= 8*maxStride)
		_ = r.target.AwaitEarlySync()
	}
}

func (r *rewriter) putChunks(afresh bool) error {
	if afresh {
		return r.putAll()
	}
	// A commit ends the log, so the first must hold all that it changes.
	logged, err := r.target.Logged()
	for i := 0; i < len(logged) && err == nil; i++ {
		err = r.queue(logged[i])
	}
	if err == nil && r.recode {
		err = r.putOthers(logged)
	}
	if err != nil {
		return err
	}
	return r.commit()
}

func (r *rewriter) putAll() error {
	for from, chunkSize := int64(0), r.target.ChunkSize(); ; {
		data, found, err := r.source.NextData(from)
		if err != nil {
			return err
		} else if !found {
			return r.commit()
		} else if err := r.queue(data / chunkSize); err != nil {
			return err
		}
		from = (data/chunkSize + 1) * chunkSize
	}
}

// putOthers passes over the chunks that are as asked, so that a job that was stopped goes on where it was.
func (r *rewriter) putOthers(logged []int64) error {
	recipe, backing := r.plan.Codec.choice().Recipe(), r.source.backing
	stride := min(max(r.target.Info().Header.Live/8, minStride), maxStride)
	for next, more := int64(0), r.target.Info().Header.Recipe != recipe; more; {
		info := r.target.Info()
		more = false
		for e := range info.Entries(backing, next) {
			if _, queued := slices.BinarySearch(logged, e.First); e.Err != nil {
				return e.Err
			} else if e.Level > 0 || queued || recipeOf(backing, info, e) == recipe {
				continue
			} else if err := r.queue(e.First); err != nil {
				return err
			}
			if more = r.target.Uncommitted() >= stride; more {
				next = e.Limit() << info.Header.ChunkShift
				break
			}
		}
		if more {
			if err := r.commit(); err != nil {
				return err
			}
		}
	}
	err := r.flush()
	r.target.AllFollow(recipe)
	return err
}

func (r *rewriter) queue(number int64) error {
	if r.batch = append(r.batch, number); len(r.batch) < r.source.store.rewriteWorkers() {
		return nil
	}
	return r.flush()
}

// flush reads the queued chunks in order, and encodes them at once.
func (r *rewriter) flush() error {
	var encoders errgroup.Group
	size, chunkSize := r.source.Size(), r.target.ChunkSize()
	buffer := r.buffer.Sized(len(r.batch) * int(chunkSize))
	err := r.ctx.Err()
	for i := 0; i < len(r.batch) && err == nil; i++ {
		number := r.batch[i]
		plain := buffer[int64(i)*chunkSize:][:min(max(size-number*chunkSize, 0), chunkSize)]
		if _, err = r.reader.ReadAt(plain, number*chunkSize); err == nil {
			encoders.Go(func() error { return r.put(number, plain) })
			r.progress(0.9 * float64(number*chunkSize) / float64(size))
		}
	}
	r.batch = r.batch[:0]
	return errors.Join(encoders.Wait(), err)
}

func (r *rewriter) put(number int64, plain []byte) error {
	if isZero(plain) {
		return r.target.Clear(number, number+1)
	}
	if err := r.target.Put(number, plain, r.plan.Codec.choice(), 0); err != nil {
		return err
	}
	return r.target.Verify(number)
}

func (r *rewriter) commit() error {
	before := r.target.Info()
	err := r.flush()
	if err == nil {
		err = r.target.Commit(r.source.Size())
	}
	if err != nil || r.target.Info() == before && before != (snapshot.Info{}) {
		return err
	}
	return errors.Join(r.target.Sync(false), r.source.Refresh())
}

func (s *Store) rewriteWorkers() int { return max(s.config.Workers/2, 1) }

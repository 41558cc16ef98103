package tree

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"lz78fs/internal/archive"
	"lz78fs/store"
)

func inPlace(ctx context.Context, dir string, observer Observer, p plan) (Summary, error) {
	j, err := newBackingJob(ctx, dir, observer, looseFiles, store.Config{})
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	err = j.replaceAll(p)
	j.warnOfSeals(j.after.Load())
	return j.summary(), err
}

func (j *job) replaceAll(p plan) error {
	r := newReplacer(j, p)
	defer r.closeJournal()
	return r.run()
}

func (r *replacer) run() (err error) {
	if err := r.source.lock(); err != nil {
		return err
	}
	left, err := r.source.claimWork()
	if err != nil {
		return err
	}
	r.work = left.work
	if ended, err := r.continueEarlierRun(); ended || err != nil {
		return err
	}
	if r.undoing && r.work.kind == unpackJob {
		if err := r.shortenJournalIfFull(); err != nil {
			return err
		}
	}
	var archived error
	r.onRealDir = func(dir entry, d archive.Directory, _ error) {
		if d.Listing != 0 && archived == nil && r.plan.needsLoose {
			archived = fmt.Errorf("%s: %w", r.source.Show(dir.path), errStillArchived)
		}
	}
	found, c := r.survey(r.plan.guessSpace)
	if r.onRealDir = nil; r.undoing {
		found.unreadArchive, archived = nil, nil
	}
	if err := cmp.Or(found.unreadArchive, r.refusal(c), archived); err != nil {
		return err
	}
	if r.work == nil {
		if r.work, err = r.source.makeJournaledWork(r.plan.kind, left.start); err != nil {
			return err
		}
		if err := r.resume(); err != nil {
			return err
		}
	}
	if r.undoing {
		r.beginUndo(found)
	}
	r.convertAll(found, everyByte, r.convertFile)
	return r.finish()
}

// refusal says why no file is to be touched, if that is so.
func (r *replacer) refusal(c census) error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	if !r.undoing && r.plan.ambiguous(c) {
		return &AmbiguousError{Path: r.source.Show(c.firstEncoded), Count: c.blobs + c.classic}
	}
	return r.checkRoom(c.spaceNeed)
}

func (r *replacer) convertFile(file inode) (err error) {
	if !file.isRegular() || r.source.IsEmpty(file.path, file.stat.Size) {
		return nil
	}
	for range maxAttempts {
		err = r.buildAndRename(func() error {
			src, err := r.openCurrent(&file)
			if err != nil {
				return err
			}
			defer src.Close()
			return r.plan.convert(r, file, src)
		})
		if !errors.Is(err, errAttributesMoved) {
			break
		}
	}
	return err
}

// continueEarlierRun deals with the work directory of an earlier run, if there is one.
func (r *replacer) continueEarlierRun() (ended bool, err error) {
	if r.work == nil {
		return false, nil
	}
	if r.work.kind != r.plan.kind && r.work.kind != r.plan.kind.opposite() {
		return false, r.work.unfinished()
	}
	if r.work.hasJournal() {
		r.undoing = r.work.kind != r.plan.kind
		return false, r.resume()
	}
	// With the journal gone, going on could convert a file twice.
	_, c := r.survey(nil)
	ended = r.plan.finished(c)
	if err := r.ctx.Err(); err != nil {
		return false, err
	}
	if ended {
		r.observer.Noted(r.source.Name(), "an earlier run had converted every file, and only its work directory was left")
	}
	err, r.work = r.work.remove(), nil
	return ended, err
}

// finish keeps the journal for as long as the tree is part plain and part blobs.
func (r *replacer) finish() error {
	r.closeJournal()
	r.restoreDirs()
	incomplete := r.ctx.Err() != nil || len(r.failures) > 0
	mixed := incomplete && r.journal.length > 0
	if !mixed && !r.pending.Load() {
		return errors.Join(r.ctx.Err(), r.work.remove())
	}
	if err := r.ctx.Err(); err != nil {
		return err
	}
	return fmt.Errorf("%s is only partly converted; mend or move the files named above; %s", r.source.Name(), r.plan.kind.advice())
}

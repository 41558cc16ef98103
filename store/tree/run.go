package tree

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"

	"lz78fs/store"
)

func inPlace(ctx context.Context, dir string, observer Observer, p plan) (Summary, error) {
	j, err := newJob(ctx, dir, observer)
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	err = j.replaceAll(p)
	return j.summary(), err
}

func (j *job) replaceAll(p plan) error {
	r := newReplacer(j, p)
	defer r.closeJournal()
	return r.run()
}

func (r *replacer) run() (err error) {
	if err := r.source.hold(true); err != nil {
		return err
	}
	left, err := r.source.claimWork()
	if err != nil {
		return err
	}
	r.work = left.work
	if ended, err := r.takeUp(); ended || err != nil {
		return err
	}
	found, c := r.survey()
	switch {
	case r.ctx.Err() != nil:
		return r.ctx.Err()
	case r.plan.ambiguous != nil && r.plan.ambiguous(c):
		return &AmbiguousError{Path: r.source.show(c.firstEncoded), Count: c.blobs + c.classic}
	case r.work == nil:
		if r.work, err = r.source.makeJournaledWork(r.plan.kind, left.start); err == nil {
			err = r.resume()
		}
	}
	if err != nil {
		return err
	}
	r.each(found, everyByte, nil, r.convertFile)
	return r.finish()
}

func (r *replacer) convertFile(file inode) (err error) {
	if !file.isRegular() || r.source.isEmpty(file.entry) {
		return nil
	}
	for range maxLooks {
		err = r.placing(func() error {
			src, err := r.openCurrent(&file)
			if err != nil {
				return err
			}
			defer release(src)
			return r.plan.convert(r, file, src)
		})
		if !errors.Is(err, errAttributesMoved) || r.pending.Load() {
			break
		}
	}
	return err
}

// takeUp deals with the work directory of an earlier run, if there is one.
func (r *replacer) takeUp() (ended bool, err error) {
	if r.work == nil {
		return false, nil
	}
	if r.work.kind != r.plan.kind {
		return false, r.work.unfinished()
	}
	if _, err := r.source.stat(path.Join(r.work.name, journalName)); !errors.Is(err, os.ErrNotExist) {
		return false, r.resume()
	}
	// With the journal gone, going on could convert a file twice.
	if r.plan.finished != nil {
		_, c := r.survey()
		ended = r.plan.finished(c)
	}
	if err := r.ctx.Err(); err != nil {
		return false, err
	}
	if !ended {
		return false, r.resume()
	}
	r.observer.Noted(r.source.root.Name(), "an earlier run had converted every file, and only its work directory was left")
	return true, r.work.remove()
}

// census counts the files with content that the job has not converted.
type census struct {
	plain, blobs, classic int64
	firstEncoded          string
	resumed               bool
}

func (r *replacer) survey() (inventory, census) {
	c := census{resumed: len(r.done) > 0}
	look := func(e entry) {
		if !r.done[e.path] && r.plan.ambiguous != nil && !r.source.isEmpty(e) {
			c.count(r.job, e)
		}
	}
	found := r.takeInventory(look)
	for _, paths := range found.links {
		if len(paths) == 1 || r.plan.ambiguous == nil {
			continue
		}
		// The inventory saw only the first of the files that share a number.
		for _, file := range r.tellApart(paths, firstBlock)[1:] {
			if file.isRegular() {
				look(file.entry)
			}
		}
	}
	return found, c
}

// count leaves a file that it cannot read for the conversion to report.
func (c *census) count(j *job, e entry) {
	f, err := j.openFile(e)
	if err != nil {
		return
	}
	defer release(f)
	switch head, err := readHead(f); {
	case err != nil:
		return
	case store.IsBlob(head):
		c.blobs++
	case store.LooksEncoded(head):
		c.classic++
	default:
		c.plain++
		return
	}
	if c.firstEncoded == "" {
		c.firstEncoded = e.path
	}
}

// finish keeps the journal for as long as the tree is part plain and part blobs.
func (r *replacer) finish() error {
	r.closeJournal()
	r.restoreDirs()
	incomplete := r.ctx.Err() != nil || len(r.failures) > 0
	mixed := incomplete && r.plan.kind != recompressJob && r.journal.length > 0
	if !mixed && !r.pending.Load() {
		return errors.Join(r.ctx.Err(), r.work.remove())
	}
	if err := r.ctx.Err(); err != nil {
		return err
	}
	return fmt.Errorf("%s is only partly converted; mend or move the files named above, then run again: %s",
		r.source.root.Name(), r.plan.kind.command())
}

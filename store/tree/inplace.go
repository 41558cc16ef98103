package tree

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"lz78fs/store"
)

// Encoded says what an in-place job does with the blobs and classic files that
// it finds among plain files. Each may be a stored file, or a user's own file
// that happens to be in our format; only the user knows.
type Encoded int

const (
	// AskEncoded stops with an *AmbiguousError before anything is changed.
	AskEncoded Encoded = iota
	// KeepEncoded leaves them as they are.
	KeepEncoded
	// ConvertEncoded packs or unpacks them like any other file.
	ConvertEncoded
)

// AmbiguousError reports files that AskEncoded cannot decide on.
type AmbiguousError struct {
	Path  string // the first of them
	Count int64
}

func (e *AmbiguousError) Error() string {
	if e.Count == 1 {
		return fmt.Sprintf("%s is a blob or a classic file", e.Path)
	}
	return fmt.Sprintf("%s and %d more are blobs or classic files", e.Path, e.Count-1)
}

// plan is what one kind of in-place job decides.
type plan struct {
	kind jobKind
	// ambiguous judges the files that the job has not converted; it may be nil.
	ambiguous func(c census) bool
	convert   func(r *replacer, file inode, src *os.File) error
}

// census counts the files with content that the job has not converted.
type census struct {
	plain, blobs, classic int64
	firstEncoded          string
	resumed               bool
}

// PackInPlace turns a tree into a backing directory where it is.
func PackInPlace(ctx context.Context, dir string, policy store.Policy, encoded Encoded, observer Observer) (Summary, error) {
	return inPlace(ctx, dir, observer, plan{
		kind: packJob,
		// Nothing but blobs is what a finished job leaves.
		ambiguous: func(c census) bool {
			return encoded == AskEncoded && (c.classic > 0 || c.blobs > 0 && (c.plain > 0 || c.resumed))
		},
		convert: func(r *replacer, file inode, src *os.File) error {
			head, err := readHead(src)
			_, done := r.done[file.path]
			switch {
			case err != nil:
				return err
			case store.LooksEncoded(head) && (done || encoded != ConvertEncoded):
				return r.skip()
			case encoded != ConvertEncoded:
				if err := refuseHeadless(src); err != nil {
					return err
				}
			}
			return r.replace(file, src, packing(policy), "")
		},
	})
}

// UnpackInPlace is the reverse of PackInPlace.
func UnpackInPlace(ctx context.Context, dir string, encoded Encoded, observer Observer) (Summary, error) {
	return inPlace(ctx, dir, observer, plan{
		kind: unpackJob,
		// Plain files suggest that the tree is unpacked already.
		ambiguous: func(c census) bool { return encoded == AskEncoded && c.plain > 0 && c.blobs+c.classic > 0 },
		convert: func(r *replacer, file inode, src *os.File) error {
			if _, done := r.done[file.path]; done || encoded == KeepEncoded {
				return r.skip()
			}
			head, err := readHead(src)
			if err != nil {
				return err
			}
			if store.LooksEncoded(head) {
				return r.replace(file, src, unpacking, "")
			}
			if err := refuseHeadless(src); err != nil {
				return err
			}
			return r.skip()
		},
	})
}

func (r *replacer) skip() error {
	r.skipped.Add(1)
	return nil
}

func readHead(f *os.File) ([]byte, error) {
	head := make([]byte, 8)
	n, err := f.ReadAt(head, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head[:n], err
}

// refuseHeadless keeps a damaged blob from passing for a plain file.
func refuseHeadless(f *os.File) error {
	headless, err := store.HasRecords(descriptor(f))
	if headless {
		return errors.New("it is a blob that lost its header; recover it with lz78fs check --salvage, and move it away")
	}
	return err
}

func inPlace(ctx context.Context, dir string, observer Observer, p plan) (Summary, error) {
	j, err := newJob(ctx, dir, observer)
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	r := &replacer{job: j, done: map[string]string{}, dirs: map[string]savedDir{}}
	err = r.run(p)
	if r.journal != nil {
		release(r.journal.file)
	}
	return j.summary(), err
}

func (r *replacer) run(p plan) (err error) {
	if err := r.source.hold(true); err != nil {
		return err
	}
	if r.work, _, err = r.source.findWork(); err != nil {
		return err
	}
	if r.work != nil {
		if r.work.kind != p.kind {
			return r.work.unfinished()
		}
		if err := r.resume(); err != nil {
			return err
		}
	}
	found, err := r.survey(p)
	if err == nil && r.work == nil {
		if r.work, err = r.source.makeWork(p.kind); err == nil {
			err = r.resume()
		}
	}
	if err != nil {
		return err
	}
	r.each(found, nil, func(file inode) error {
		if !file.isRegular() || file.stat.Size == 0 {
			return nil
		}
		src, err := r.openFile(file.entry)
		if err != nil {
			return err
		}
		defer release(src)
		return p.convert(r, file, src)
	})
	return r.finish(p)
}

func (r *replacer) survey(p plan) (inventory, error) {
	if p.ambiguous == nil {
		return r.takeInventory(nil), r.ctx.Err()
	}
	c := census{resumed: len(r.done) > 0}
	found := r.takeInventory(func(e entry) {
		if _, done := r.done[e.path]; !done && e.stat.Size > 0 {
			c.count(r.job, e)
		}
	})
	if r.ctx.Err() == nil && p.ambiguous(c) {
		return found, &AmbiguousError{Path: r.source.show(c.firstEncoded), Count: c.blobs + c.classic}
	}
	return found, r.ctx.Err()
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
func (r *replacer) finish(p plan) error {
	r.restoreDirs()
	incomplete := r.ctx.Err() != nil || len(r.failures) > 0
	mixed := incomplete && p.kind != recompressJob && r.journal.length > 0
	if !mixed && !r.pending.Load() {
		return errors.Join(r.ctx.Err(), r.work.remove())
	}
	if err := r.ctx.Err(); err != nil {
		return err
	}
	return fmt.Errorf("%s is only partly converted; mend or move the files named above, then run again: %s",
		r.source.root.Name(), p.kind.command())
}

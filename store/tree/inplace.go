package tree

import (
	"context"
	"errors"
	"fmt"

	"lz78fs/internal/backing"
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
	// needsLoose refuses a tree with archived files.
	needsLoose bool
	// views says how to read a file before and after.
	views   conversion
	convert func(r *replacer, file inode, src *handle) error
	// wants says whether to convert a file that starts so.
	wants func(head []byte, s stage) bool
	// ambiguous judges the files that the job has not converted.
	ambiguous func(c census) bool
	// finished says whether the files are as this job would leave them.
	finished func(c census) bool
	// guessSpace is quick. If it can say too much, measureSpace is set, and has the last word.
	guessSpace, measureSpace spaceFunc
}

// PackInPlace turns a tree into a backing directory where it is. If UnpackInPlace
// left the tree unfinished, it undoes that instead, whatever encoded says.
func PackInPlace(ctx context.Context, dir string, policy store.Policy, encoded Encoded, observer Observer) (Summary, error) {
	return Packing{Policy: policy}.InPlace(ctx, dir, encoded, observer)
}

// InPlace is PackInPlace.
func (how Packing) InPlace(ctx context.Context, dir string, encoded Encoded, observer Observer) (Summary, error) {
	return inPlace(ctx, dir, observer, plan{
		kind:     packJob,
		views:    packing(how),
		finished: func(c census) bool { return c.plain+c.classic == 0 },
		// Nothing but blobs is what a finished job leaves.
		ambiguous: func(c census) bool {
			return encoded == AskEncoded && (c.classic > 0 || c.blobs > 0 && (c.plain > 0 || c.resumed))
		},
		wants: func(head []byte, s stage) bool {
			return !store.LooksEncoded(head) || s == toUndo || s == ahead && encoded == ConvertEncoded
		},
		// However well a file compresses, its header and its seal remain.
		guessSpace: func(j *job, e entry, _ *handle) (int64, error) {
			return backing.RoundUp(blobHeader+how.policyFor(e.stat.Size).Parity.Cost(blobHeader), j.unit), nil
		},
		convert: func(r *replacer, file inode, src *handle) error {
			head, err := readHead(src)
			s := r.stageOf(file.paths...)
			switch {
			case err != nil:
				return err
			case !r.plan.wants(head, s):
				return r.skip()
			case s == untouched || s != toUndo && encoded != ConvertEncoded:
				if err := refuseHeadless(src); err != nil {
					return err
				}
			}
			return r.replace(file, src, packing(how))
		},
	})
}

// UnpackInPlace is the reverse of PackInPlace, and undoes one that is unfinished. It first makes archived files loose.
func UnpackInPlace(ctx context.Context, dir string, encoded Encoded, observer Observer) (Summary, error) {
	summary, err := unpackLoose(ctx, dir, encoded, observer)
	if !errors.Is(err, errStillArchived) && !isOnlyArchived(dir) {
		return summary, err
	} else if err := unarchive(ctx, dir, observer); err != nil {
		return Summary{}, err
	}
	return unpackLoose(ctx, dir, encoded, observer)
}

func unpackLoose(ctx context.Context, dir string, encoded Encoded, observer Observer) (Summary, error) {
	isDue := func(s stage) bool { return s == toUndo || s == ahead && encoded != KeepEncoded }
	return inPlace(ctx, dir, observer, plan{
		kind:       unpackJob,
		needsLoose: encoded != KeepEncoded,
		views:      unpacking,
		finished:   func(c census) bool { return c.plain > 0 },
		// Plain files suggest that the tree is unpacked already.
		ambiguous:    func(c census) bool { return encoded == AskEncoded && c.plain > 0 && c.blobs+c.classic > 0 },
		wants:        func(head []byte, s stage) bool { return isDue(s) && store.LooksEncoded(head) },
		guessSpace:   chunkSpace,
		measureSpace: plainSpace,
		convert: func(r *replacer, file inode, src *handle) error {
			head, err := readHead(src)
			s := r.stageOf(file.paths...)
			switch {
			case s == untouched && store.LooksEncoded(head):
				r.observer.Noted(r.source.Show(file.path), "left as it was: a blob or classic file that the pack did not make under this name")
			case !isDue(s):
			case err != nil:
				return err
			case store.LooksEncoded(head):
				return r.replace(file, src, unpacking)
			default:
				if err := refuseHeadless(src); err != nil {
					return err
				}
			}
			return r.skip()
		},
	})
}

func (r *replacer) skip() error {
	r.skipped.Add(1)
	return nil
}

// readHead gives the start of a file, or what parity says that it was.
func readHead(f *handle) ([]byte, error) { return store.Head(f) }

// refuseHeadless keeps a damaged blob from passing for a plain file.
func refuseHeadless(f *handle) error {
	headless, err := store.HasRecords(f)
	if headless {
		return errors.New("it is a blob that lost its header; repair it with lz78fs check --repair --from, or recover it with --salvage and move it away")
	}
	return err
}

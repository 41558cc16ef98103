package tree

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// dueFunc says whether a name is still to be replaced. It fails if the name holds something else now.
type dueFunc func(name string, swap replacement, t temporary) (bool, error)

// errInDoubt marks a failure after which it is unknown what a name holds.
var errInDoubt = errors.New("its converted copy is kept, and takes its place when the job is run again")

// install renames the temporary file over each path that still holds the
// original. The last rename takes its name away, which marks the whole as done.
func (r *replacer) install(swap replacement, t temporary, due dueFunc) (cancelled []string, err error) {
	var failures []error
	for i, rawName := range swap.Paths {
		name := string(rawName)
		// If the first name waits for another attempt, all of them do, to stay one file.
		if i == 0 || !asksForAnotherAttempt(err) || len(cancelled) < i {
			if err = r.installAt(name, swap, t, due, i == len(swap.Paths)-1); err == nil {
				continue
			}
			if i > 0 {
				// It is not wrapped, as another attempt would convert the first name twice.
				failures = append(failures, fmt.Errorf("its hard link %s: %v", r.source.show(name), err)) //nolint:errorlint // see above
			} else {
				failures = append(failures, err)
			}
		}
		if errors.Is(err, errInDoubt) {
			r.pending.Store(true)
			return nil, errors.Join(failures...)
		}
		cancelled = append(cancelled, name)
		if err := r.journal.add(record{Cancel: rawName}); err != nil {
			r.pending.Store(true)
			return nil, errors.Join(append(failures, err)...)
		}
	}
	return cancelled, errors.Join(append(failures, r.work.discard(t))...)
}

func asksForAnotherAttempt(err error) bool {
	return errors.Is(err, errOutOfReach) || errors.Is(err, errAttributesMoved) || isFull(err)
}

func (r *replacer) installAt(name string, swap replacement, t temporary, due dueFunc, last bool) error {
	if is, err := due(name, swap, t); !is || err != nil {
		return err
	}
	err := r.moveTo(name, t, last)
	if err != nil && (r.source.deletesTargets && errors.Is(err, unix.EACCES) || !r.stands(name, swap)) {
		return fmt.Errorf("%w; the filesystem may delete it all the same, as SMB does if a program has it open; %w", err, errInDoubt)
	}
	return r.work.explainRename(err, name)
}

func (r *replacer) moveTo(name string, t temporary, last bool) error {
	if err := r.enterDir(backing.Parent(name)); err != nil {
		return err
	}
	from := t.path
	if !last {
		from += linkSuffix
		if err := r.source.root.Link(t.path, from); err != nil && !errors.Is(err, os.ErrExist) {
			return err
		}
	}
	return r.source.root.Rename(from, name)
}

func (swap replacement) describes(st unix.Stat_t) bool {
	return st.Mode&unix.S_IFMT == unix.S_IFREG && st.Nlink > 0 && st.Size == swap.Size && st.Mtim == swap.Mtime
}

// stands reports whether the original is certainly still there.
func (r *replacer) stands(name string, swap replacement) bool {
	f, err := r.source.open(name, unix.O_RDONLY)
	if err != nil {
		return false
	}
	defer release(f)
	st, err := current(f)
	return err == nil && swap.describes(st)
}

func (r *replacer) dueNow(name string, swap replacement, t temporary) (bool, error) {
	there, err := r.source.stat(name)
	if err != nil || swap.describes(there.stat) || r.stands(name, swap) {
		return err == nil, err
	}
	err = r.explainChange(name, t)
	// A later name joins the first, which it is too late to convert again.
	if errors.Is(err, errAttributesMoved) && name != string(swap.Paths[0]) {
		return true, nil
	}
	return false, err
}

// dueAfterKill goes by content, as anything may have happened to the tree since.
func (r *replacer) dueAfterKill(name string, swap replacement, t temporary) (due bool, err error) {
	r.source.awaitDeletion(name)
	there, err := r.source.stat(name)
	switch {
	case errors.Is(err, os.ErrNotExist):
		if _, err := r.source.stat(backing.Parent(name)); errors.Is(err, os.ErrNotExist) {
			return false, err
		}
		// Some filesystems rename in two steps, and the copy may be the only one.
		r.observer.Noted(r.source.show(name), "it was missing, and is restored from the copy that the last run converted")
		return true, nil
	case err == nil && !there.isRegular():
		return false, errChanged
	case err == nil && r.witness.oneInode(r.source, t.path, name):
		return false, nil
	case err == nil:
		err = r.source.withBoth(t.path, name, unix.O_RDONLY, func(converted, f *os.File) error {
			m := new(meter)
			if due = swap.describes(there.stat) && r.matches(r.viewsOf(swap), m, converted, f) == nil; due {
				return nil
			}
			return r.matches(verbatim, m, converted, f)
		})
	}
	if errors.Is(err, errDiffers) {
		return false, errChanged
	} else if err != nil {
		// Whether this name is converted is unknown, so the journal must stay as it is.
		return false, fmt.Errorf("%s: %w; %w", r.source.show(name), err, errInDoubt)
	}
	return due, nil
}

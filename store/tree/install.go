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

// errInDoubt marks a failure that only the next run can resolve, as when it is unknown what a name holds.
var errInDoubt = errors.New("its converted copy is kept, and takes its place when the job is run again")

// noRetry keeps an error's text and drops its cause. Every retry goes by the
// cause, and would convert the file twice if a name may hold the converted copy.
func noRetry(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.Error())
}

// prepareLinks meets the obstacles that can be foreseen while the names are still
// one file: another mount, a closed directory, or no room for the journal to grow.
func (r *replacer) prepareLinks(paths []string) error {
	for _, name := range paths {
		dir := backing.Parent(name)
		err := r.source.requireSameMount(dir)
		if err == nil {
			err = r.enterDir(dir)
		}
		if err == nil {
			err = r.source.With(dir, unix.O_PATH, func(f backing.File) error { return f.Access(unix.W_OK) })
		}
		if err != nil {
			return r.linkError(name, err)
		}
	}
	return nil
}

func (r *replacer) linkError(name string, err error) error {
	return fmt.Errorf("its hard link %s: %w", r.source.Show(name), err)
}

// install renames the temporary file over each path that still holds the
// original. The last rename takes its name away, which marks the whole as done.
//
// The names stay one file: a failure cancels all of them if none is
// replaced yet, and otherwise leaves the rest for the next run.
func (r *replacer) install(swap replacement, t temporary, due dueFunc) (cancelled []string, failures error) {
	replaced := false
	for rest := swap.Paths; len(rest) > 0; {
		name := string(rest[0])
		err := r.installAt(name, swap, t, due, len(rest) == 1)
		if err == nil {
			replaced, rest = true, rest[1:]
			continue
		}
		if len(rest) < len(swap.Paths) {
			err = r.linkError(name, err)
		}
		dropped := rest
		switch {
		case errors.Is(err, errInDoubt):
			return nil, r.leavePending(failures, err)
		case isChangedOrGone(err), replaced && errors.Is(err, errCrossDirectory):
			dropped = rest[:1] // no later run could link this name either
		case replaced:
			return nil, r.leavePending(failures, fmt.Errorf("%w; %w", err, errInDoubt))
		}
		failures = errors.Join(failures, err)
		var records []record
		for _, rawName := range dropped {
			records, cancelled = append(records, record{Cancel: rawName}), append(cancelled, string(rawName))
		}
		if err := r.journal.add(records...); err != nil {
			return nil, r.leavePending(failures, err)
		}
		rest = rest[len(dropped):]
	}
	failures = errors.Join(failures, r.work.discard(t))
	if replaced {
		return cancelled, noRetry(failures)
	}
	return cancelled, failures
}

// leavePending keeps the journal and the temporary file, from which the next run goes on.
func (r *replacer) leavePending(failures ...error) error {
	r.pending.Store(true)
	return noRetry(errors.Join(failures...))
}

func isChangedOrGone(err error) bool {
	return backing.IsOneOf(err, errChanged, os.ErrNotExist, unix.ENOTDIR)
}

func (r *replacer) installAt(name string, swap replacement, t temporary, due dueFunc, last bool) error {
	if is, err := due(name, swap, t); !is || err != nil {
		return err
	}
	err := r.moveTo(name, t, last)
	if err != nil && (r.source.Dir.MayDeleteTarget(err) || !r.hasOriginal(name, swap)) {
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
		if err := r.source.Link(t.path, from); err != nil && !errors.Is(err, os.ErrExist) {
			return err
		}
	}
	return r.source.Rename(from, name)
}

func (swap replacement) describes(st unix.Stat_t) bool {
	return st.Mode&unix.S_IFMT == unix.S_IFREG && st.Nlink > 0 && st.Size == swap.Size && st.Mtim == swap.Mtime
}

// hasOriginal reports whether the original is certainly still there.
func (r *replacer) hasOriginal(name string, swap replacement) bool {
	f, err := r.source.open(name, unix.O_RDONLY)
	if err != nil {
		return false
	}
	defer f.Close()
	var st unix.Stat_t
	return f.StatCurrent(&st) == nil && swap.describes(st)
}

func (r *replacer) dueNow(name string, swap replacement, t temporary) (bool, error) {
	there, err := r.source.stat(name)
	if err != nil || swap.describes(there.stat) || r.hasOriginal(name, swap) {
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
	r.source.AwaitDeletion(name)
	there, err := r.source.stat(name)
	switch {
	case errors.Is(err, os.ErrNotExist):
		// Where a rename is one step, only a user can have taken the name away. Elsewhere the copy may be the only one.
		if _, dirErr := r.source.stat(backing.Parent(name)); !r.source.Dir.RenamesInTwoSteps() || errors.Is(dirErr, os.ErrNotExist) {
			return false, err
		}
		r.observer.Noted(r.source.Show(name), "it was missing, and is restored from the copy that the last run converted; if you had deleted it, delete it again")
		return true, nil
	case err == nil && !there.isRegular():
		return false, errChanged
	case err == nil && r.source.isSameFile(t.path, name):
		return false, nil
	case err == nil && r.plan.kind == recompressJob && !r.hasOwnerAndModeOf(there, t):
		return false, errChanged // the tree could be mounted since
	case err == nil:
		err = r.source.withBoth(t.path, name, unix.O_RDONLY, func(converted, f *handle) error {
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
		return false, fmt.Errorf("%s: %w; %w", r.source.Show(name), err, errInDoubt)
	}
	return due, nil
}

func (r *replacer) hasOwnerAndModeOf(e entry, t temporary) bool {
	copied, err := r.source.stat(t.path)
	return err == nil && e.stat.Mode == copied.stat.Mode && e.stat.Uid == copied.stat.Uid && e.stat.Gid == copied.stat.Gid
}

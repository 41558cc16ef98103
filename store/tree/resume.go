package tree

import (
	"errors"
	"os"
	"slices"
)

// history is what the journal says of the earlier runs.
type history struct {
	// done holds the paths that the work directory's job has converted, and that no undo has put back.
	done map[string]bool
	// last has each path's last replacement, unless that was cancelled.
	last map[string]step
}

type step struct {
	swap *replacement
	// doneIfCancelled is false but for the undoing of a path that was done.
	doneIfCancelled bool
}

func newHistory() history { return history{done: map[string]bool{}, last: map[string]step{}} }

func (h history) replaced(swap *replacement) {
	for _, rawName := range swap.Paths {
		name := string(rawName)
		h.last[name] = step{swap, swap.Undo && h.done[name]}
		h.setDone(name, !swap.Undo)
	}
}

func (h history) cancelled(name string) {
	if last, ok := h.last[name]; ok {
		h.setDone(name, last.doneIfCancelled)
		delete(h.last, name)
	}
}

func (h history) setDone(name string, done bool) {
	if done {
		h.done[name] = true
	} else {
		delete(h.done, name)
	}
}

// resume reads the journal, and finishes the renames that a kill interrupted.
func (r *replacer) resume() error {
	journal, records, err := r.work.openJournal()
	if err != nil {
		return err
	}
	r.journal = journal
	journaled := map[string]bool{}
	for _, record := range records {
		switch {
		case record.Dir != nil:
			r.remember(*record.Dir)
		case record.Cancel != nil:
			r.cancelled(string(record.Cancel))
		case record.Replace != nil:
			r.replaced(record.Replace)
			journaled[record.Replace.Temporary] = true
		}
	}
	// Half-built files go first: they may fill the disk, and finishing a rename can add to the journal.
	if err := r.work.sweepExcept(journaled); err != nil {
		return err
	}
	names, err := r.source.Names(r.work.name)
	if err != nil {
		return err
	}
	for _, record := range records {
		swap := record.Replace
		if swap != nil && (slices.Contains(names, swap.Temporary) || slices.Contains(names, swap.Temporary+pointerSuffix)) {
			if err := r.resumeSwap(swap); err != nil {
				return err
			}
		}
	}
	return r.work.sweep()
}

func (r *replacer) resumeSwap(swap *replacement) error {
	t, err := r.work.locate(swap.Temporary)
	if err == nil {
		_, err = r.source.stat(t.path)
	}
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	swap.Paths = slices.DeleteFunc(swap.Paths, func(name []byte) bool { return r.last[string(name)].swap != swap })
	cancelled, err := r.install(*swap, t, r.dueAfterKill)
	if r.pending.Load() {
		return err
	}
	// These are converted afresh, and fail then if they still must.
	for _, name := range cancelled {
		r.cancelled(name)
	}
	return nil
}

// viewsOf says how to read the two files of a replacement, which the opposite job may have begun.
func (r *replacer) viewsOf(swap replacement) conversion {
	if swap.Undo == r.undoing {
		return r.plan.views
	}
	return conversion{from: r.plan.views.to, to: r.plan.views.from}
}

package tree

import (
	"slices"

	"lz78fs/internal/backing"
)

// stage is how far the journal says that a file has come.
type stage int

const (
	// ahead and behind are the files that this job has yet to convert, and has converted.
	ahead stage = iota
	behind
	// toUndo and untouched are those that the opposite job has converted, and has not.
	toUndo
	untouched
)

// stageOf takes the names of one file.
func (r *replacer) stageOf(paths ...string) stage {
	done := slices.ContainsFunc(paths, func(name string) bool { return r.done[name] })
	switch {
	case r.undoing && done:
		return toUndo
	case r.undoing:
		return untouched
	case done:
		return behind
	}
	return ahead
}

// beginUndo excuses the files that the opposite job never converted: what stopped that job must not stop its undoing.
func (r *replacer) beginUndo(found inventory) {
	r.observer.Noted(r.source.Name(), "undoing the unfinished "+r.work.kind.command())
	needed := map[string]bool{".": true}
	need := func(name string) {
		for ; !needed[name]; name = backing.Parent(name) {
			needed[name] = true
		}
	}
	for name := range r.done {
		need(name)
	}
	for _, paths := range found.links {
		if r.stageOf(paths...) == toUndo {
			for _, name := range paths {
				need(name)
			}
		}
	}
	r.isHarmless = func(name string, err error) bool { return !needed[name] && !backing.IsFull(err) }
}

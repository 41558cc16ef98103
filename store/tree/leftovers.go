package tree

import (
	"fmt"
)

// leftovers is what interrupted jobs left at the top of a tree.
type leftovers struct {
	// Either may be nil. If there is a start, the job of work never began.
	work, start *workDir
	// empty is set if the top holds nothing at all.
	empty bool
}

func (t *treeRoot) findWork() (found leftovers, err error) {
	names, err := t.Names(".")
	for _, name := range names {
		w, ok := parseWorkName(name)
		if w.root = t; ok && w.kind == startJob {
			found.start = &w
		} else if ok {
			found.work = &w
		}
	}
	found.empty = len(names) == 0
	return found, err
}

// claimWork is findWork for a job that holds the lock. It deletes the work of a job that never began.
func (t *treeRoot) claimWork() (found leftovers, err error) {
	if found, err = t.findWork(); err == nil && found.start != nil && found.work != nil {
		err, found.work = found.work.remove(), nil
	}
	return found, err
}

// halfConverted returns an error that says how to go on, if the tree is part plain and part blobs.
func (t *treeRoot) halfConverted() error {
	if found, _ := t.findWork(); t.start == "." && found.work != nil && found.work.kind.opposite() != "" {
		return found.work.unfinished()
	}
	return nil
}

func (w *workDir) unfinished() error {
	return fmt.Errorf("%s holds an unfinished job; %s", w.root.Name(), w.kind.advice())
}

// HalfConverted returns an error that says how to go on, if an in-place job
// left dir part plain and part blobs.
func HalfConverted(dir string) error {
	t, err := openRoot(dir, "")
	if err != nil {
		return nil // whoever uses dir next says why it cannot
	}
	defer t.Close()
	return t.halfConverted()
}

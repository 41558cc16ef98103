package tree

import (
	"errors"
	"sync"
	"sync/atomic"

	"lz78fs/internal/backing"
)

// replacer swaps a tree's files for converted ones, so that a kill at any
// point leaves every name with one whole version, and the journal says which.
type replacer struct {
	*job
	plan    plan
	work    *workDir
	journal *journal
	history
	// undoing is set if the work directory is the opposite job's.
	undoing bool
	// pending is set if a replacement stopped halfway, and the next run must finish it.
	pending atomic.Bool

	dirsMu sync.Mutex
	dirs   map[string]dirState
}

func newReplacer(j *job, p plan) *replacer {
	return &replacer{job: j, plan: p, history: newHistory(), dirs: map[string]dirState{}}
}

func (r *replacer) closeJournal() {
	if r.journal != nil {
		r.journal.file.Close()
	}
}

// replace converts one inode under all its names. It closes src, as many
// filesystems cannot rename over an open file, or do so only in appearance.
func (r *replacer) replace(file inode, src *handle, c conversion) error {
	t, err := r.build(file, src, c)
	src.Close()
	if err != nil {
		return err
	}
	converted, err := r.source.stat(t.path)
	if err == nil {
		err = r.source.unchanged(file.entry)
	}
	if errors.Is(err, errChanged) {
		err = r.explainChange(file.path, t)
	}
	if err == nil && len(file.paths) > 1 {
		err = r.prepareLinks(file.paths)
	}
	if err != nil {
		return errors.Join(err, r.work.discard(t))
	}
	swap := newReplacement(file, t)
	swap.Undo = r.undoing
	if err := r.journal.add(record{Replace: &swap}); err != nil && r.journal.isInDoubt() {
		// The record may have reached the disk, so the file must stay to say "not yet".
		return r.leavePending(err)
	} else if err != nil {
		return errors.Join(err, r.work.discard(t))
	}
	if _, err := r.install(swap, t, r.dueNow); err != nil {
		return err
	}
	if uint64(len(file.paths)) < uint64(file.stat.Nlink) {
		r.observer.Noted(r.source.Show(file.path), "its hard links outside this tree, or that the filesystem shows as other files, keep the unconverted file")
	}
	r.count(file.entry, converted)
	return nil
}

// build returns the converted file, verified, durable and closed.
func (r *replacer) build(file inode, src *handle, c conversion) (temporary, error) {
	// A mount on another host holds this lock on what it is writing.
	err := backing.UnlessUnable(src.LockBlob(backing.Shared, 0))
	beside := r.buildBeside.Load()
	if err == nil && beside {
		err = r.enterDir(backing.Parent(file.path))
	}
	if err != nil {
		return temporary{}, err
	}
	dst, t, err := r.work.create(file.path, beside)
	if err != nil {
		return t, err
	}
	err = errors.Join(r.fill(file, dst, src, c), dst.Flush())
	dst.Close()
	if err == nil {
		// A close can move the time.
		err = errors.Join(r.source.SetModTime(t.path, file.stat.Mtim), r.source.SyncDir(backing.Parent(t.path)))
	}
	if err != nil {
		return t, errors.Join(err, r.work.discard(t))
	}
	return t, nil
}

func (r *replacer) fill(file inode, dst, src *handle, c conversion) error {
	if err := r.convert(c, file.meter, dst, src); err != nil {
		return err
	}
	if err := errors.Join(copyMetadata(dst, src, &file.stat)...); err != nil {
		return err
	}
	return dst.Sync(true)
}

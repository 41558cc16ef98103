package archive_test

import (
	"context"
	"errors"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// job hands steps to a daemon, about a tree that has just been read.
type job struct {
	*daemon
	tree archivetest.Tree
}

// take fails unless every part of the step is done.
func (j job) take(step archive.Step) error {
	results, err := j.archive.Take(step)
	return errors.Join(err, errors.Join(results...))
}

// run stops at the first failure, as a killed job does.
func (j job) run(work ...func() error) error {
	// One that is in use would keep a loose name of its copy from being archived.
	maps.DeleteFunc(j.removed, func(_ uint64, e archive.Entry) bool {
		var st unix.Stat_t
		return unix.Lstat(backing.Join(j.disk.Path, j.archive.CopyPath(e.ID)), &st) == nil && st.Nlink > 1
	})
	begin := func() error { return j.take(archive.Step{Action: archive.Begin}) }
	end := func() error { return j.take(archive.Step{Action: archive.End}) }
	for _, part := range slices.Concat([]func() error{begin}, work, []func() error{j.tidy, j.reclaim, end}) {
		if err := part(); err != nil {
			return err
		}
	}
	return nil
}

// archiveAll takes what is under path, with all its names. It spares the directories if asked.
func (j job) archiveAll(path string, withDirs bool) (err error) {
	if j.archive == nil {
		if j.archive, err = archive.Create(j.disk.Dir, j.options()); err != nil {
			return errors.Join(err, j.reopen())
		}
	}
	return j.run(func() error { return j.admit(path, withDirs) })
}

func (j job) admit(under string, withDirs bool) error {
	step := archive.Step{Action: archive.Admit, Sequence: j.archive.Sequence()}
	existing, err := j.archive.Bundles()
	if err != nil {
		return err
	}
	w, err := bundle.NewWriter(context.Background(), j.archive.Dir(), j.store, policy, existing)
	if err != nil {
		return err
	}
	defer w.Close()
	seen := map[string]bool{}
	for _, path := range slices.Backward(j.tree.Paths()) {
		n := j.tree[path]
		if path == "." || !isUnder(path, under) || seen[n.File] || n.IsDir() && !withDirs || !n.IsLoose && !n.Entry.Copied {
			continue
		}
		seen[n.File] = true
		item, err := j.itemOf(w, path)
		if err != nil {
			return err
		}
		step.Items = append(step.Items, item)
	}
	if step.Bundles, err = w.Flush(); err != nil {
		return err
	}
	return j.take(step)
}

func (j job) itemOf(w *bundle.Writer, path string) (item archive.Item, err error) {
	real := path
	for _, name := range j.tree.Names(path) {
		n := j.tree[name]
		if n.IsLoose {
			item.Paths = append(item.Paths, name)
		}
		if n.Entry != nil && n.Entry.Copied && j.isSameFile(j.archive.CopyPath(n.Entry.ID), n) {
			item.Copy, real = n.Entry.ID, j.archive.CopyPath(n.Entry.ID)
		}
	}
	if j.tree[path].Kind() != unix.S_IFREG {
		return item, nil
	}
	return item, archivetest.WithBlob(j.disk.Dir, j.store, real, unix.O_RDONLY, func(blob *store.File) (err error) {
		item.Digest, item.Size = blob.Info().Digest(), blob.Size()
		item.Runs, _, err = w.Add(path, blob, nil)
		item.Runs = splitRuns(item.Runs)
		return err
	})
}

// splitRuns gives a long file more runs than an inode holds.
func splitRuns(runs []bundle.Run) (split []bundle.Run) {
	const longest = 100
	for _, r := range runs {
		for done := int64(0); done < r.Length; done += longest {
			split = append(split, bundle.Run{At: r.At + done, Length: min(longest, r.Length-done), Bundle: r.Bundle, Offset: r.Offset + done})
		}
	}
	return split
}

// tidy takes every directory that the tree has, children first.
func (j job) tidy() error {
	dirs := slices.DeleteFunc(j.tree.Paths(), func(path string) bool { return !j.tree[path].IsDir() })
	slices.Reverse(dirs)
	return j.take(archive.Step{Action: archive.Tidy, Paths: dirs})
}

// reclaim compacts for the sake of a single byte.
func (j job) reclaim() error {
	survey, err := j.archive.Survey(context.Background())
	if err != nil {
		return err
	}
	step := archive.Step{Action: archive.Reclaim, Sequence: survey.Sequence, Orphans: survey.Orphans}
	for _, info := range survey.Bundles {
		var live int64
		for _, r := range survey.Live[info.Number] {
			live += r.Length
		}
		if live == 0 {
			step.Drop = append(step.Drop, info)
		} else if live < info.Live {
			if info, err = bundle.Compact(context.Background(), j.archive.Dir(), j.store, info, survey.Live[info.Number]); err != nil {
				return err
			}
			step.Bundles = append(step.Bundles, info)
		}
	}
	return j.take(step)
}

// undo of the top also deletes the archive.
func (j job) undo(path string) error {
	if j.archive == nil {
		return archive.SweepRemains(j.disk.Dir)
	} else if err := j.run(func() error { return j.restore(path) }); err != nil || path != "." {
		return err
	} else if err := j.release(); err != nil {
		return err
	}
	err := j.take(archive.Step{Action: archive.Dissolve})
	if !j.archive.IsOpen() {
		return errors.Join(err, j.reopen())
	}
	return err
}

func (j job) restore(under string) (err error) {
	step, built := archive.Step{Action: archive.Restore}, map[uint64]string{}
	for _, path := range j.tree.Paths() {
		n := j.tree[path]
		if n.Entry == nil || !isUnder(path, under) {
			continue
		}
		e := n.Entry
		if e.IsRegular() && !e.Copied && !n.IsLoose && built[e.ID] == "" {
			if built[e.ID], err = j.archive.Build(context.Background(), &e.Inode, policy, true); err != nil {
				return err
			}
		}
		step.Restores = append(step.Restores, archive.Restoring{Path: path, ID: e.ID, Size: e.Size, Copy: built[e.ID]})
	}
	return j.take(step)
}

func (j job) isSameFile(path string, n archivetest.Node) bool {
	var st unix.Stat_t
	return unix.Lstat(backing.Join(j.disk.Path, path), &st) == nil && archivetest.FileOf(&st) == n.File
}

package tree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// copyBuilders is more than there are cores, since they wait for syncs.
const copyBuilders = 16

// restorer builds loose blobs, a batch at a time, and has them put in place.
type restorer struct {
	*archiveRun
	walk       *dirWalk
	batch      []*restoree
	batchBytes int64
	// isReclaimed says that no file has left the archive since the last reclaiming.
	isReclaimed bool
}

func (u *restorer) restoreAll() error {
	if err := u.walk.offerArchived(u.part.paths, u.add); err != nil || u.DryRun {
		return err
	}
	for _, dir := range u.walk.remains {
		u.fail(dir, u.source.With(dir, dirOnly, archive.SweepRemains))
	}
	err := u.flush()
	if err == nil {
		err = u.tidy(u.walk.ancestors(true))
	}
	return err
}

func (u *restorer) add(f *restoree) error {
	if u.DryRun {
		u.report.Before += f.share(f.Blocks * 512)
		u.report.After += u.likelyRoom(f)
		u.settle(f, nil)
		return nil
	}
	u.batch, u.batchBytes = append(u.batch, f), u.batchBytes+f.share(f.Size)
	if len(u.batch) < batchFiles && u.batchBytes < batchBytes {
		return nil
	}
	return u.flush()
}

// likelyRoom supposes that a file alone compresses half as well as in a bundle.
func (u *restorer) likelyRoom(f *restoree) int64 {
	if f.IsDir() {
		return u.unit
	}
	return f.share(backing.RoundUp(min(f.Size, 2*f.Blocks*512), u.unit))
}

// flush leaves half of the free space alone, as reclaiming needs some to make more.
func (u *restorer) flush() error {
	files := u.batch
	u.batch, u.batchBytes = nil, 0
	for count := len(files); len(files) > 0; {
		part := files[:min(count, len(files))]
		if free, known := u.source.Dir.FreeSpace(); known {
			part = part[:countWithin(part, free/2, u.likelyRoom)]
		}
		if len(part) < len(files) && !u.isReclaimed {
			if err := u.makeRoom(); err != nil {
				return err
			}
			continue
		}
		err := u.restorePart(part)
		if count = 2 * len(part); !isFullOrNil(err) {
			return err
		} else if err != nil {
			if count = (len(part) + 1) / 2; len(part) == 1 && u.isReclaimed {
				return fmt.Errorf("%w; make room, and the same command goes on", err)
			} else if err := u.makeRoom(); err != nil {
				return err
			}
		}
		files = dropSettled(files, len(part), func(f *restoree) bool { return f.isSettled })
	}
	// These are the directories that the walk has left.
	untidy := u.walk.untidy
	u.walk.untidy = nil
	return u.tidy(untidy)
}

func (u *restorer) makeRoom() error {
	if u.isReclaimed {
		return nil
	}
	u.isReclaimed = true
	return u.reclaim()
}

func (u *restorer) restorePart(files []*restoree) error {
	if err := u.buildCopies(files); err != nil {
		return err
	}
	defer func() {
		for _, f := range files {
			if f.built != "" {
				u.archive.Discard(f.built)
			}
			f.built, f.err = "", nil
		}
	}()
	var full error
	ready := slices.DeleteFunc(slices.Clone(files), func(f *restoree) bool {
		if backing.IsFull(f.err) {
			full = fmt.Errorf("%s: %w", u.source.Show(f.path), f.err)
		} else if f.err != nil {
			u.settle(f, f.err)
		}
		return f.err != nil
	})
	if full != nil && len(files) > 1 { // the copies that did fit have left no room to go on
		return full
	}
	return cmp.Or(inSteps(u.archiveSession, ready, func(f *restoree) int { return len(f.path) }, u.restore), full)
}

// buildCopies makes one for each inode, in the order of the bundles, so that each chunk is decoded about once.
func (u *restorer) buildCopies(files []*restoree) error {
	if err := u.archive.Reload(); err != nil {
		return u.named(err)
	}
	builders, starts := map[uint64]*restoree{}, map[*restoree]bundle.Run{}
	var order []*restoree
	for _, f := range files {
		if !f.IsRegular() || f.isHidden || builders[f.ID] != nil || u.hasCopy(f) {
			continue
		}
		builders[f.ID], order = f, append(order, f)
		for run, err := range u.archive.Content(&f.Inode).Runs(0) {
			if err == nil { // or Build meets it too
				starts[f] = run
			}
			break
		}
	}
	slices.SortStableFunc(order, func(a, b *restoree) int {
		return cmp.Or(cmp.Compare(starts[a].Bundle, starts[b].Bundle), cmp.Compare(starts[a].Offset, starts[b].Offset))
	})
	var group errgroup.Group
	group.SetLimit(copyBuilders)
	for _, f := range order {
		group.Go(func() error {
			if f.err = u.ctx.Err(); f.err == nil {
				f.err = u.reading(func() (err error) {
					f.built, err = u.archive.Build(u.ctx, &f.Inode, store.Policy{}, true)
					return err
				})
			}
			return nil
		})
	}
	_ = group.Wait() // each file has its own failure
	for _, f := range files {
		if builder := builders[f.ID]; builder != nil && !f.isHidden {
			f.err = builder.err
		}
	}
	return u.ctx.Err()
}

// hasCopy looks again, since an earlier batch may have held another name of the file.
func (u *restorer) hasCopy(f *restoree) bool {
	if f.Links <= 1 {
		return f.Copied
	}
	now, _ := u.archive.Inode(f.ID) // at worst, a copy is built in vain
	return now != nil && now.Copied
}

func (u *restorer) restore(files []*restoree) (full error) {
	step := archive.Step{Action: archive.Restore}
	for _, f := range files {
		step.Restores = append(step.Restores, archive.Restoring{Path: f.path, ID: f.ID, Size: f.Size, Copy: f.built})
	}
	results, err := u.take(step)
	if err != nil {
		return err
	}
	for i, f := range files {
		if f.built = ""; backing.IsFull(results[i]) {
			full = fmt.Errorf("%s: %w", u.source.Show(f.path), results[i])
		} else if u.settle(f, results[i]); results[i] == nil && !f.isHidden {
			now, _ := u.source.stat(f.path) // a file that has gone takes no space
			if u.report.After += f.share(now.diskBytes()); f.IsDir() {
				u.report.After += now.diskBytes()
			}
		}
	}
	return full
}

func (u *restorer) settle(f *restoree, err error) {
	f.isSettled = true
	u.observer.Advance(f.share(f.Size))
	switch {
	case errors.Is(err, archive.ErrChanged):
		if !f.IsDir() { // a user's change has made it real
			u.report.InUse++
		}
	case err != nil:
		u.fail(f.path, err)
	case f.IsDir():
		u.report.Directories++
	default:
		u.report.Files++
		u.report.PlainBytes += f.share(f.Size)
		u.isReclaimed = false
	}
}

package tree

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Pack copies a tree into a backing directory. It replaces nothing there, and
// passes over the files that an earlier run finished.
func Pack(ctx context.Context, source, backing string, policy store.Policy, observer Observer) (Summary, error) {
	return Packing{Policy: policy}.Copy(ctx, source, backing, observer)
}

// Copy is Pack.
func (how Packing) Copy(ctx context.Context, source, backing string, observer Observer) (Summary, error) {
	return copyConverted(ctx, source, backing, packing(how), observer)
}

// Unpack is the reverse of Pack.
func Unpack(ctx context.Context, backing, destination string, observer Observer) (Summary, error) {
	return copyConverted(ctx, backing, destination, unpacking, observer)
}

func copyConverted(ctx context.Context, source, destination string, c conversion, observer Observer) (Summary, error) {
	j, err := newJob(ctx, source, observer)
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	err = j.copyTree(destination, &copier{
		write:   func(file inode, dst, src *handle) error { return j.convert(c, file.meter, dst, src) },
		matches: func(file inode, dst, src *handle) error { return j.matches(c, file.meter, dst, src) },
	})
	j.warnOfSeals(j.after.Load())
	return j.summary(), err
}

// copier rebuilds the source elsewhere, with new content for the regular files.
type copier struct {
	*job
	write, matches func(file inode, dst, src *handle) error

	target *treeRoot
	work   *workDir
	dirs   []entry

	namesMu sync.Mutex
	// found has each directory that is ready, with the names that it held before this run.
	found map[string]map[string]bool
	// unlinked are the files that have only the first of their names so far.
	unlinked []inode
}

func (j *job) copyTree(destination string, c *copier) (err error) {
	c.job, c.found = j, map[string]map[string]bool{}
	if err := j.source.halfConverted(); err != nil {
		return err
	}
	if err := os.MkdirAll(destination, 0o777); err != nil {
		return err
	}
	if c.target, err = openRoot(destination, ""); err != nil {
		return err
	}
	defer c.target.Close()
	j.unit = backing.AllocationUnit(destination)
	if err := c.begin(); err != nil {
		return err
	}
	if j.source.start != "." {
		j.fail(".", c.ready(".", true))
	}
	j.each(j.takeInventory(nil), everyByte, c.makeDir, c.copyInode)
	c.linkAll()
	if err := j.ctx.Err(); err != nil {
		return err
	}
	// Children first: a directory's own mode may lock us out.
	for _, dir := range slices.Backward(c.dirs) {
		if dir.path == "." {
			if err = c.work.remove(); c.work.kind == mergeJob {
				break
			}
		}
		if !c.target.Dir.SyncsAsAWhole() {
			j.fail(dir.path, c.target.SyncDir(dir.path))
		}
		j.fail(dir.path, c.copyMetadataOf(dir))
	}
	if j.source.start != "." {
		err = c.work.remove()
	}
	return err
}

func (c *copier) begin() error {
	if err := c.target.lock(); err != nil {
		return err
	}
	left, err := c.target.claimWork()
	if err == nil && left.start != nil {
		err = left.start.remove()
	}
	work := left.work
	switch {
	case err != nil:
	case work != nil && work.kind != fillJob && work.kind != mergeJob:
		err = work.unfinished()
	case work != nil:
		err = work.sweep()
	case left.empty:
		work, err = c.target.makeWork(fillJob)
	default:
		work, err = c.target.makeWork(mergeJob)
	}
	c.work = work
	return err
}

// copyMetadataOf notes once what the destination cannot hold. As with cp -a, a
// user who may not give files away keeps them.
func (c *copier) copyMetadataOf(e entry) error {
	src, err := c.source.open(e.path, unix.O_PATH)
	if err != nil {
		return err
	}
	defer src.Close()
	dst, err := c.target.open(e.path, unix.O_PATH)
	if err != nil {
		return err
	}
	defer dst.Close()
	for _, failure := range copyMetadata(dst, src, &e.stat) {
		if lost, ok := errors.AsType[lostError](failure); !ok {
			err = errors.Join(err, failure)
		} else if lost.what != "owner" || os.Geteuid() == 0 {
			c.noteOnce(e.path, "the destination does not keep its "+lost.what+"; other such files are not named")
		}
	}
	return err
}

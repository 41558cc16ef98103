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
	j, err := newJob(ctx, source, observer)
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	c := packing(how)
	err = j.copyTree(backing, &copier{
		write:       func(file inode, dst, src *handle) error { return j.convert(c, file.meter, dst, src) },
		matches:     func(file inode, dst, src *handle) error { return j.matches(c, file.meter, dst, src) },
		intoBacking: true,
	})
	j.warnOfSeals(j.after.Load())
	return j.summary(), err
}

// Unpack is the reverse of Pack. It takes any directory or file of a backing directory, loose or archived.
func Unpack(ctx context.Context, backing, destination string, observer Observer) (Summary, error) {
	j, err := newBackingJob(ctx, backing, observer, allFiles, store.Config{})
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	err = j.copyTree(destination, &copier{write: j.unpackFile, matches: j.isUnpacked})
	return j.summary(), err
}

func (j *job) unpackFile(file inode, dst, src *handle) error {
	if file.isBundled() {
		return j.unpackOnce(file.meter, dst, contentOf(file.entry))
	}
	return j.convert(unpacking, file.meter, dst, src)
}

func (j *job) isUnpacked(file inode, dst, src *handle) error {
	if file.isBundled() {
		return j.matchesBundled(file.meter, dst, file.entry)
	}
	return j.matches(unpacking, file.meter, dst, src)
}

// copier rebuilds the source elsewhere, with new content for the regular files.
type copier struct {
	*job
	write, matches func(file inode, dst, src *handle) error
	// intoBacking says that the destination may have an archive, for which guard is then set.
	intoBacking bool
	guard       *hidingGuard
	// survey, if it is set, stands for takeInventory. addMore comes last, while the directories can still be written.
	survey  func() inventory
	addMore func()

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
	if c.intoBacking {
		if err := refuseArchived(j.store, destination); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(destination, 0o777); err != nil {
		return err
	}
	if c.target, err = openRoot(destination, ""); err != nil {
		return err
	}
	defer c.target.Close()
	if c.intoBacking {
		if err := c.guardDestination(destination); err != nil {
			return err
		}
		defer c.guard.view.close()
	}
	j.unit = backing.AllocationUnit(destination)
	if err := c.begin(); err != nil {
		return err
	}
	if j.source.start != "." {
		j.fail(".", c.ready(entry{path: "."}, true))
	}
	c.copyAll()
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
		if c.staysArchived(dir.path) {
			continue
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

var errArchiveBegun = errors.New("an archive was started meanwhile, so files may have been missed; run this again")

func (c *copier) copyAll() {
	var found inventory
	if c.readsBundled = true; c.survey != nil {
		found = c.survey()
	} else {
		found = c.takeInventory(nil)
	}
	hadArchive := c.hasArchive()
	c.each(found, everyByte, c.makeDir, c.copyInode)
	if c.linkAll(); c.addMore != nil {
		c.addMore()
	}
	if c.scope == allFiles && !hadArchive && (c.hasArchive() || c.findOuter() == nil && c.hasArchive()) {
		c.fail(c.source.start, errArchiveBegun)
	}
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
	var src xattrSource
	opened := new(handle)
	defer func() { opened.Close() }()
	if err := c.following(&e, func() (err error) {
		if e.isBundled() {
			src = archivedXattrs{&e.archived.Inode}
			return nil
		}
		root, name := c.home(e)
		opened, err = root.open(name, unix.O_PATH)
		src = opened
		return err
	}); err != nil {
		return err
	}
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

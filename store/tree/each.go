package tree

import (
	"errors"
	"os"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// inode is an entry that is not a directory, with all its names in the tree.
type inode struct {
	entry
	paths []string
	meter *meter
	// err says why the entry has only its path.
	err error
}

// each runs enter on every directory, in order, and work on every other inode,
// several at once: more than there are cores, since they wait for syncs.
func (j *job) each(found inventory, how scrutiny, enter func(entry) error, work func(inode) error) {
	j.observer.Begin(found.bytes)
	var group errgroup.Group
	group.SetLimit(min(2*runtime.GOMAXPROCS(0)+4, 64))
	// A later name may already lead to the converted inode when the walk reaches it.
	laterNames := map[string]bool{}
	for e := range j.walk(j.fail) {
		switch {
		case e.isDir() && enter != nil:
			j.fail(e.path, enter(e))
		case laterNames[e.path]:
			delete(laterNames, e.path)
		case !e.isDir():
			paths := found.links[e.id()]
			if !e.linked() || len(paths) == 0 || paths[0] != e.path {
				paths = []string{e.path}
			}
			for _, name := range paths[1:] {
				laterNames[name] = true
			}
			group.Go(func() error {
				j.workOn(inode{entry: e, paths: paths}, how, work)
				return nil
			})
		}
	}
	_ = group.Wait() // failures went to j.fail
}

// workOn runs work on each inode among the names that seem to be one.
func (j *job) workOn(seeming inode, how scrutiny, work func(inode) error) {
	m := &meter{observer: j.observer}
	if seeming.isRegular() {
		m.share = seeming.stat.Size
	}
	files := []inode{seeming}
	if len(seeming.paths) > 1 {
		files = j.tellApart(seeming.paths, how)
	}
	for _, file := range files {
		if file.meter = m; file.err == nil {
			j.fail(file.path, work(file))
		} else if !errors.Is(file.err, os.ErrNotExist) {
			j.fail(file.path, file.err)
		}
	}
	m.reach(1)
}

// openFile opens the regular file that has e's name.
func (j *job) openFile(e entry) (*os.File, error) { return j.openAndStat(&e) }

// openAndStat also makes e describe what it opened, which need not be what the walk saw.
func (j *job) openAndStat(e *entry) (f *os.File, err error) {
	// SMB refuses a file that was open under another name a moment ago.
	settle(time.Now().Add(closeWait), func() bool {
		f, err = j.source.open(e.path, unix.O_RDONLY)
		return !e.linked() || !errors.Is(err, unix.EINVAL)
	})
	if err != nil {
		return nil, err
	}
	now := entry{path: e.path}
	if now.stat, err = current(f); err == nil && !now.isRegular() {
		err = errChanged
	}
	if err != nil {
		release(f)
		return nil, err
	}
	*e = now
	return f, nil
}

// openCurrent is openAndStat, but fails if the other names can no longer be that file's.
func (j *job) openCurrent(file *inode) (*os.File, error) {
	size := file.stat.Size
	f, err := j.openAndStat(&file.entry)
	if err == nil && len(file.paths) > 1 && (file.stat.Size != size || int(file.stat.Nlink) < len(file.paths)) {
		release(f)
		return nil, errChanged
	}
	return f, err
}

// eachBlob is eachReadable for a job that only counts.
func (j *job) eachBlob(work func(file inode, blob store.Descriptor) error) {
	j.eachReadable(firstBlock, work)
}

// eachReadable is each for the jobs that only read, and may run beside a mount.
func (j *job) eachReadable(how scrutiny, work func(file inode, blob store.Descriptor) error) {
	j.each(j.takeInventory(nil), how, nil, func(file inode) error {
		if !file.isRegular() {
			return nil
		}
		f, err := j.openAndStat(&file.entry)
		if errors.Is(err, os.ErrNotExist) || errors.Is(err, errChanged) {
			return nil // it is no longer a file of this tree
		} else if err != nil {
			return err
		}
		defer release(f)
		err = work(file, descriptor(f))
		if errors.Is(err, store.ErrStale) {
			j.observer.Noted(j.source.show(file.path), "passed over: it is being rewritten too fast to read")
			return nil
		}
		return err
	})
}

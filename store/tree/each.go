package tree

import (
	"cmp"
	"errors"
	"os"
	"runtime"

	"golang.org/x/sync/errgroup"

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
func (j *job) each(found inventory, how comparison, enter func(entry) error, work func(inode) error) {
	j.announce(found.bytes)
	var group errgroup.Group
	group.SetLimit(min(2*runtime.GOMAXPROCS(0)+4, 64))
	start := func(file inode) {
		group.Go(func() error {
			j.workOn(file, found, how, work)
			return nil
		})
	}
	var waiting []postponed
	startWaiting := func() {
		sortByBundle(waiting)
		for i := 0; i < len(waiting) && j.ctx.Err() == nil; i++ {
			start(waiting[i].inode)
		}
		waiting = waiting[:0]
	}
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
			if file := (inode{entry: e, paths: paths}); !j.readsBundled || !e.isBundled() || !e.isRegular() {
				start(file)
			} else if waiting = append(waiting, postpone(file)); len(waiting) == maxPostponed {
				startWaiting()
			}
		}
	}
	startWaiting()
	_ = group.Wait() // failures went to j.fail
}

// workOn runs work on each inode among the names that seem to be one.
func (j *job) workOn(seeming inode, found inventory, how comparison, work func(inode) error) {
	m := &meter{observer: j.observer, share: j.shareOf(seeming.entry)}
	files := []inode{seeming}
	if len(seeming.paths) > 1 && !seeming.isBundled() {
		files = j.tellApartWithCopies(seeming.paths, found.copied, how)
	}
	for _, file := range files {
		if file.domain = cmp.Or(file.domain, seeming.domain); isMissing(file.err) && file.domain.isUsable() {
			name := file.path
			file.entry, file.err = j.find(file.domain, name)
			file.path = name
		}
		if file.meter = m; file.err == nil {
			j.fail(file.path, work(file))
		} else if !errors.Is(file.err, os.ErrNotExist) {
			j.fail(file.path, file.err)
		}
	}
	m.reach(1)
}

// openFile opens the regular file that has e's name.
func (j *job) openFile(e entry) (*handle, error) { return j.openAndStat(&e) }

// openAndStat also makes e describe what it opened, which need not be what the walk saw.
func (j *job) openAndStat(e *entry) (*handle, error) {
	root, name := j.home(*e)
	opened, err := root.OpenToRead(name, e.linked())
	if err != nil {
		return nil, err
	}
	f, now := &handle{opened, j.source.Show(e.path)}, entry{path: e.path}
	if err = f.StatCurrent(&now.stat); err == nil && !now.isRegular() {
		err = errChanged
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	e.setStat(now.stat)
	return f, nil
}

// openCurrent is openAndStat, but fails if the other names can no longer be that file's.
// A bundled file gets a handle that is not open.
func (j *job) openCurrent(file *inode) (*handle, error) {
	if file.isBundled() {
		return new(handle), nil
	}
	size := file.stat.Size
	f, err := j.openAndStat(&file.entry)
	if err == nil && len(file.paths) > 1 && (file.stat.Size != size || int(file.stat.Nlink) < len(file.paths)) {
		f.Close()
		return nil, errChanged
	}
	return f, err
}

// eachReadable is each for the jobs that only read, and may run beside a mount. bundled takes the files that have no blob.
func (j *job) eachReadable(found inventory, how comparison, work func(file inode, blob *handle) error, bundled func(file inode) error) {
	j.each(found, how, nil, func(file inode) error {
		isOpen := false
		err := j.following(&file.entry, func() error {
			if !file.isRegular() {
				return j.requireCopy(file.entry)
			} else if file.isBundled() {
				return bundled(file)
			}
			f, err := j.openAndStat(&file.entry)
			if isOpen = err == nil; !isOpen {
				return err
			}
			defer f.Close()
			return work(file, f)
		})
		switch {
		case !isOpen && (errors.Is(err, os.ErrNotExist) || errors.Is(err, errChanged)):
			return nil // it is no longer a file of this tree
		case errors.Is(err, store.ErrStale):
			j.observer.Noted(j.source.Show(file.path), "passed over: it is being rewritten too fast to read")
			return nil
		}
		return err
	})
}

// requireCopy fails for a file whose copy is missing.
func (j *job) requireCopy(e entry) (err error) {
	if e.stored != "" {
		_, err = e.domain.top.stat(e.stored)
	}
	return err
}

func (j *job) readlink(e entry) (string, error) {
	if e.isBundled() {
		return e.archived.Target, nil
	}
	root, name := j.home(e)
	return root.Readlink(name)
}

package tree

import (
	"errors"
	"iter"
	"os"
	"path"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// entry is one name in a tree.
type entry struct {
	path string
	stat unix.Stat_t
}

func (e *entry) kind() uint32     { return e.stat.Mode & unix.S_IFMT }
func (e *entry) isDir() bool      { return e.kind() == unix.S_IFDIR }
func (e *entry) isRegular() bool  { return e.kind() == unix.S_IFREG }
func (e *entry) linked() bool     { return !e.isDir() && e.stat.Nlink > 1 }
func (e *entry) diskBytes() int64 { return e.stat.Blocks * 512 }
func (e *entry) id() store.FileID { return store.FileID{Device: e.stat.Dev, Inode: e.stat.Ino} }

// walk yields the source's entries in sorted order, each directory before its
// content, and tells fail of what it cannot list. It skips work directories.
func (j *job) walk(fail func(path string, err error)) iter.Seq[entry] {
	var visit func(e entry, yield func(entry) bool) bool
	visit = func(e entry, yield func(entry) bool) bool {
		if j.ctx.Err() != nil || !yield(e) {
			return false
		}
		if !e.isDir() {
			return true
		}
		for _, child := range j.source.list(e.path, fail) {
			if _, isWork := parseWorkName(child.path); !isWork && !visit(child, yield) {
				return false
			}
		}
		return true
	}
	return func(yield func(entry) bool) {
		if first, err := j.source.stat(j.source.start); err != nil {
			fail(j.source.start, err)
		} else {
			visit(first, yield)
		}
	}
}

// list passes over what vanishes meanwhile, as files do under a live mount.
func (t *top) list(dirPath string, fail func(string, error)) (entries []entry) {
	report := func(path string, err error) {
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			fail(path, err)
		}
	}
	dir, err := t.open(dirPath, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		report(dirPath, err)
		return nil
	}
	defer release(dir)
	names, err := dir.Readdirnames(-1)
	report(dirPath, err)
	slices.Sort(names)
	for _, name := range names {
		e := entry{path: path.Join(dirPath, name)}
		err := unix.Fstatat(int(dir.Fd()), name, &e.stat, unix.AT_SYMLINK_NOFOLLOW)
		if report(e.path, err); err == nil {
			entries = append(entries, e)
		}
	}
	return entries
}

// inventory is what a first pass over the source finds.
type inventory struct {
	bytes, diskBytes int64
	// links lists the paths of each inode that has several names.
	links map[store.FileID][]string
}

// takeInventory shows each regular file to look once, if look is not nil. What
// cannot be listed is left for the second pass to report.
func (j *job) takeInventory(look func(entry)) inventory {
	found := inventory{links: map[store.FileID][]string{}}
	for e := range j.walk(func(string, error) {}) {
		if e.linked() {
			found.links[e.id()] = append(found.links[e.id()], e.path)
		}
		if e.isRegular() && (!e.linked() || len(found.links[e.id()]) == 1) {
			found.bytes += e.stat.Size
			found.diskBytes += e.diskBytes()
			if look != nil {
				look(e)
			}
		}
	}
	return found
}

// inode is an entry that is not a directory, with all its names in the tree.
type inode struct {
	entry
	paths []string
	meter *meter
}

// each runs enter on every directory, in order, and work on every other inode,
// several at once: more than there are cores, since they wait for syncs.
func (j *job) each(found inventory, enter func(entry) error, work func(inode) error) {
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
			file := inode{entry: e, paths: []string{e.path}, meter: &meter{observer: j.observer}}
			if paths := found.links[e.id()]; e.linked() && len(paths) > 0 && paths[0] == e.path {
				file.paths = paths
			}
			for _, name := range file.paths[1:] {
				laterNames[name] = true
			}
			if e.isRegular() {
				file.meter.share = e.stat.Size
			}
			group.Go(func() error {
				j.fail(e.path, work(file))
				file.meter.reach(1)
				return nil
			})
		}
	}
	_ = group.Wait() // failures went to j.fail
}

var errChanged = errors.New("it changed while it was being read")

// openFile opens the very file that the walk saw.
func (j *job) openFile(e entry) (*os.File, error) {
	f, err := j.source.open(e.path, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	var now entry
	if err = unix.Fstat(int(f.Fd()), &now.stat); err == nil && (now.id() != e.id() || !now.isRegular()) {
		err = errChanged
	}
	if err != nil {
		release(f)
		return nil, err
	}
	return f, nil
}

// eachBlob is each for the jobs that only read, and may run beside a mount.
func (j *job) eachBlob(work func(file inode, blob store.Descriptor) error) {
	j.each(j.takeInventory(nil), nil, func(file inode) error {
		if !file.isRegular() {
			return nil
		}
		f, err := j.openFile(file.entry)
		if errors.Is(err, os.ErrNotExist) || errors.Is(err, errChanged) {
			return nil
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

package tree

import (
	"cmp"
	"errors"
	"iter"
	"os"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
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

func (e *entry) modTime() time.Time { return time.Unix(e.stat.Mtim.Unix()) }

// walk yields the source's entries in sorted order, each directory before its
// content, and tells fail of what it cannot list. It skips work directories,
// root's lost+found, and files that are deleted but still open.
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
			if child.isRegular() && j.source.Dir.Hides(path.Base(child.path)) {
				j.noteOnce(child.path, "passed over: "+path.Base(child.path)+" is the filesystem's name for a deleted file that was still open")
			} else if _, isWork := parseWorkName(child.path); !isWork && !j.source.isClosedLostFound(child) && !visit(child, yield) {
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

// listAttempts outlasts a name that comes and goes under a live mount.
const listAttempts = 5

var errOnlyListed = errors.New("its directory lists it, but the filesystem does not find it by that name")

// list passes over what vanishes meanwhile, as files do under a live mount.
func (t *treeRoot) list(dirPath string, fail func(string, error)) (entries []entry) {
	dir, err := t.open(dirPath, unix.O_PATH|unix.O_DIRECTORY)
	if err != nil {
		if !errors.Is(err, os.ErrNotExist) {
			fail(dirPath, err)
		}
		return nil
	}
	defer dir.Close()
	names, err := t.Names(dirPath)
	if !errors.Is(err, os.ErrNotExist) {
		fail(dirPath, err)
	}
	for attempt := 0; len(names) > 0 && attempt < listAttempts; attempt++ {
		missing := map[string]bool{}
		for _, name := range names {
			e := entry{path: backing.Join(dirPath, name)}
			switch err := dir.StatListed(name, &e.stat); {
			case err == nil:
				entries = append(entries, e)
			case errors.Is(err, os.ErrNotExist):
				missing[name] = true
			default:
				fail(e.path, err)
			}
		}
		if names = nil; len(missing) > 0 {
			names, _ = t.Names(dirPath) // it may have vanished too
			names = slices.DeleteFunc(names, func(name string) bool { return !missing[name] })
		}
	}
	for _, name := range names {
		fail(backing.Join(dirPath, name), errOnlyListed)
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.path, b.path) })
	return entries
}

// inventory is what a first pass over the source finds.
type inventory struct {
	bytes, diskBytes int64
	// links lists the paths that seem to be names of one inode.
	links map[linkHint][]string
}

// takeInventory shows each regular file to look once, if look is not nil. What
// cannot be listed is left for the second pass to report.
func (j *job) takeInventory(look func(entry)) inventory {
	found := inventory{links: map[linkHint][]string{}}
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

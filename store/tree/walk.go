package tree

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"os"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// entry is one name in a tree.
type entry struct {
	path string
	stat unix.Stat_t
	origin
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
	return func(yield func(entry) bool) {
		e, err := j.find(j.outer, j.source.start)
		if err != nil {
			fail(j.source.start, err)
			return
		}
		var levels []level
		for more := true; more && j.ctx.Err() == nil && yield(e); e, levels, more = j.nextEntry(e.path, levels) {
			if e.isDir() {
				levels = append(levels, level{len(e.path), j.children(e, fail)})
			}
		}
	}
}

// level is a directory that the walk is in. Its path starts that of the walk's last entry,
// and is not kept, since a forged catalogue could be deep enough to fill the memory with paths.
type level struct {
	pathLength int
	rest       []entry
}

func (j *job) nextEntry(last string, levels []level) (entry, []level, bool) {
	for len(levels) > 0 {
		l := &levels[len(levels)-1]
		if len(l.rest) == 0 {
			levels = levels[:len(levels)-1]
			continue
		}
		e := l.rest[0]
		if l.rest = l.rest[1:]; e.archived != nil && len(levels) > 1 {
			e.path = last[:l.pathLength] + "/" + e.path
		}
		if e.archived != nil || !j.passesOver(e) {
			return e, levels, true
		}
	}
	return entry{}, nil, false
}

func (j *job) passesOver(e entry) bool {
	if e.isRegular() && j.source.Dir.Hides(path.Base(e.path)) {
		j.noteOnce(e.path, "passed over: "+path.Base(e.path)+" is the filesystem's name for a deleted file that was still open")
		return true
	}
	_, isWork := parseWorkName(e.path)
	return isWork || j.source.isClosedLostFound(e)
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
	// copied has the archived ones among them that stand for a copy, as a loose name may too.
	copied map[string]entry
	// unreadArchive is the failure of the first directory whose archive is missing, or cannot be opened.
	unreadArchive error
}

// takeInventory shows each regular file to look once, if look is not nil. What
// cannot be listed is left for the second pass to report.
func (j *job) takeInventory(look func(entry)) inventory {
	found := inventory{links: map[linkHint][]string{}, copied: map[string]entry{}}
	for e := range j.walk(func(path string, err error) {
		if found.unreadArchive == nil && backing.IsOneOf(err, archive.ErrNoArchive, errUnusable) {
			found.unreadArchive = fmt.Errorf("%s: %w", j.source.Show(path), err)
		}
	}) {
		if e.linked() {
			found.links[e.id()] = append(found.links[e.id()], e.path)
			if e.stored != "" {
				found.copied[e.path] = e
			}
		}
		if e.isRegular() && (!e.linked() || len(found.links[e.id()]) == 1) {
			found.bytes += j.shareOf(e)
			found.diskBytes += e.diskBytes()
			if look != nil {
				look(e)
			}
		}
	}
	return found
}

// shareOf is what a file adds to the total of the job's progress.
func (j *job) shareOf(e entry) int64 {
	if !e.isRegular() || e.isBundled() && !j.readsBundled {
		return 0
	}
	return e.stat.Size
}

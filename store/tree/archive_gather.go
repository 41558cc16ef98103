package tree

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// candidate is a loose file with all its names, or a real directory, on its way into the archive.
type candidate struct {
	archive.Item
	// path is one to read it by.
	path      string
	kind      uint32
	isLinked  bool
	diskBytes int64
	// meter's share is the length of its blob.
	meter meter
	// isSettled says that it is archived, or has been counted as staying.
	isSettled bool
}

// heldDir is a real directory that is offered once all that it holds has been.
type heldDir struct {
	parent    *heldDir
	path      string
	diskBytes int64
	// waiting counts what has yet to be offered, or never will be.
	waiting int
}

// heldName is a name of a file whose other names have yet to be found.
type heldName struct {
	dir  *heldDir
	name string
}

type heldLinks struct {
	names []heldName
	copy  uint64
}

// gatherer offers the cold files under a run's paths, each directory after all that it holds.
type gatherer struct {
	*dirWalk
	run   *archiveRun
	offer func(*candidate) error
	// sample, while it is set and returns true, sees the regular files that have content.
	sample func(entry) bool

	given string
	links map[linkHint]*heldLinks
	// copies counts the archived names that have been found of each inode that has a copy.
	copies map[uint64]uint32
}

func (r *archiveRun) newGatherer(w *dirWalk, offer func(*candidate) error) *gatherer {
	return &gatherer{dirWalk: w, run: r, offer: offer, links: map[linkHint]*heldLinks{}, copies: map[uint64]uint32{}}
}

func (g *gatherer) gather() error {
	copies := g.listCopies()
	for _, g.given = range g.run.part.paths {
		parent, loose, archived, err := g.find(g.given)
		if err != nil {
			g.failGiven(g.given, err)
			continue
		}
		if g.countCopies(g.given, archived); loose != nil {
			if err := g.visit(parent.Directory, &heldDir{path: backing.Parent(g.given), waiting: 1}, *loose); err != nil {
				return err
			}
		}
	}
	for _, e := range copies {
		if err := g.visitCopy(e); err != nil {
			return err
		}
	}
	g.noteIncomplete()
	return g.ctx.Err()
}

func (g *gatherer) visit(parent archive.Directory, holder *heldDir, e entry) error {
	holder.waiting++
	if g.isExcluded(e.path, e.isDir()) {
		g.run.report.Excluded++
		return nil
	} else if e.isDir() {
		return g.visitDir(parent, holder, e)
	}
	if g.sample != nil && e.isRegular() && e.stat.Size > 0 && !g.sample(e) {
		g.sample = nil
	}
	if g.isRecent(e) {
		g.run.report.TooRecent++
		return nil
	}
	return g.addName(e, heldName{holder, path.Base(e.path)}, 0)
}

func (g *gatherer) isRecent(e entry) bool {
	return !g.run.Before.IsZero() && e.modTime().After(g.run.Before)
}

func (g *gatherer) visitDir(parent archive.Directory, holder *heldDir, e entry) error {
	d, err := g.readReal(parent, e.path)
	if err != nil {
		g.failUnlessGone(e.path, err)
		return nil
	}
	if d.Marked { // a merged one is counted by way of its entry
		g.countCopiesIn(e.path, d.Listing)
	}
	held := &heldDir{parent: holder, path: e.path, diskBytes: e.diskBytes(), waiting: 1}
	for child := range g.entries(&d) {
		if err := g.visit(d.Directory, held, child); err != nil {
			return err
		}
	}
	if d.isUntidy {
		g.untidy = append(g.untidy, e.path)
	}
	if err := g.ctx.Err(); err != nil || d.isPartial || e.path == "." || g.isRecent(e) {
		return err
	}
	return g.release(held)
}

// release follows the offer of something in d.
func (g *gatherer) release(d *heldDir) error {
	for d.waiting--; d.waiting == 0; d.waiting-- {
		if err := g.offer(&candidate{Item: archive.Item{Paths: []string{d.path}}, path: d.path, kind: unix.S_IFDIR, diskBytes: d.diskBytes}); err != nil {
			return err
		}
		d = d.parent
	}
	return nil
}

// addName offers a file once it has all its names. A copy's own name is given by its inode instead.
func (g *gatherer) addName(e entry, name heldName, copyOf uint64) error {
	if e.stat.Nlink > archive.MaxPaths {
		g.run.report.Unfit++
		g.noteOnce(e.path, fmt.Sprintf("it stays loose, as does any file with more than %d names", archive.MaxPaths))
		return nil
	}
	held := new(heldLinks)
	if e.linked() && g.links[e.id()] != nil {
		held = g.links[e.id()]
	}
	if copyOf != 0 {
		held.copy = copyOf
	} else {
		held.names = append(held.names, heldName{name.dir, strings.Clone(name.name)})
	}
	if uint64(len(held.names))+min(held.copy, 1) < uint64(e.stat.Nlink) {
		g.links[e.id()] = held
		return nil
	} else if e.linked() {
		delete(g.links, e.id())
	}
	f := &candidate{Item: archive.Item{Copy: held.copy}, path: e.path, kind: e.kind(), isLinked: e.linked(), diskBytes: e.diskBytes()}
	if e.isRegular() {
		f.meter = meter{observer: g.observer, share: e.stat.Size}
	}
	for _, name := range held.names {
		f.Paths = append(f.Paths, backing.Join(name.dir.path, name.name))
	}
	err := g.offer(f)
	for _, name := range held.names {
		if err == nil {
			err = g.release(name.dir)
		}
	}
	return err
}

func (g *gatherer) noteIncomplete() {
	first := ""
	for held := range maps.Values(g.links) {
		g.run.report.Unfit += int64(len(held.names))
		for _, n := range held.names {
			if name := backing.Join(n.dir.path, n.name); first == "" || name < first {
				first = name
			}
		}
	}
	if first != "" && g.ctx.Err() == nil {
		g.noteOnce(first, "it stays loose, as does any file with a hard link that is excluded or outside the paths given")
	}
}

// listCopies finds the archived files that have been changed without becoming loose.
func (g *gatherer) listCopies() []entry {
	if g.archive == nil {
		return nil
	}
	copies := slices.DeleteFunc(g.source.list(g.archive.CopiesPath(), g.fail), func(e entry) bool {
		return archive.CopyID(path.Base(e.path)) == 0 || e.isDir() || g.isRecent(e)
	})
	for _, e := range copies {
		g.copies[archive.CopyID(path.Base(e.path))] = 0
	}
	return copies
}

// takesAll spares the search for a copy's names.
func (g *gatherer) takesAll() bool { return g.run.part.paths[0] == "." && len(g.run.Exclude) == 0 }

func (g *gatherer) countCopiesIn(dirPath string, listing uint64) {
	if len(g.copies) == 0 || g.takesAll() || g.ctx.Err() != nil {
		return
	}
	names, err := g.archivedNames(listing)
	g.fail(dirPath, err)
	for _, name := range names {
		if _, hasCopy := g.copies[name.ID]; hasCopy || name.Kind == unix.S_IFDIR {
			child := backing.Join(dirPath, name.Name)
			e, err := g.lookUp(listing, name.Name)
			g.fail(child, err)
			g.countCopies(child, e)
		}
	}
}

// countCopies takes nil for no entry.
func (g *gatherer) countCopies(name string, e *archive.Entry) {
	if e == nil || g.isExcluded(name, e.IsDir()) {
		return
	} else if e.IsDir() {
		g.countCopiesIn(name, e.ID)
	} else if _, hasCopy := g.copies[e.ID]; hasCopy {
		g.copies[e.ID]++
	}
}

func (g *gatherer) visitCopy(e entry) error {
	id := archive.CopyID(path.Base(e.path))
	var inode *archive.Entry
	err := g.reading(func() (err error) {
		inode, err = g.archive.Inode(id)
		return err
	})
	if g.fail(e.path, err); inode == nil || !inode.Copied || !g.takesAll() && g.copies[id] < inode.Links {
		return nil
	}
	return g.addName(e, heldName{}, id)
}

// isExcluded never holds for a directory that was given.
func (g *gatherer) isExcluded(name string, isDir bool) bool {
	if len(g.run.Exclude) == 0 || name == g.given && isDir {
		return false
	}
	fromGiven := g.run.part.fromGiven(g.given, name)
	return slices.ContainsFunc(g.run.Exclude, func(glob string) bool {
		glob, onlyDirs := strings.CutSuffix(glob, "/")
		if onlyDirs && !isDir {
			return false
		} else if !strings.Contains(glob, "/") {
			return doublestar.MatchUnvalidated(glob, path.Base(name))
		}
		return doublestar.MatchUnvalidated(strings.TrimPrefix(strings.TrimPrefix(glob, "./"), "/"), fromGiven)
	})
}

func validateGlobs(globs []string) error {
	for _, glob := range globs {
		if glob == "" || !doublestar.ValidatePattern(glob) {
			return fmt.Errorf("%q is not a glob such as '*.db' or 'logs/**/current'", glob)
		}
	}
	return nil
}

package tree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Stepper has a live mount take a step in the archive that the directory top holds. top is a path of the job.
type Stepper func(top string, step archive.Step) (results []error, err error)

// Archiving says which files to move into the archive, or out of it, and how.
type Archiving struct {
	// Paths are relative to the job's directory. With none, it is all of it.
	Paths []string
	// Undo makes them loose again. It heeds only DryRun and Live.
	Undo bool
	// Before, unless it is zero, leaves alone what was modified since.
	Before time.Time
	// Exclude has globs for a name or, with a slash, for a path from one of Paths.
	Exclude []string
	// Codec is lz78:9 if it is nil.
	Codec *store.Codec
	// Parity is that of the newest bundle if it is nil.
	Parity *store.Parity
	// DryRun only counts and estimates.
	DryRun bool
	// Live is set if the backing directory is mounted. The job itself then changes no name.
	Live Stepper
}

// ArchiveReport is the result of Archive. Its paths start with the job's directory.
type ArchiveReport struct {
	// Files and Directories have moved into the archive, or out of it. A file counts once for each name.
	Files       int64 `json:"files"`
	Directories int64 `json:"directories"`
	PlainBytes  int64 `json:"plain_bytes"`
	// Before and After are the disk space of what has moved.
	Before int64 `json:"stored_bytes_before"`
	After  int64 `json:"stored_bytes_after"`
	// Reclaimed is the space of content that no file needed any more.
	Reclaimed int64 `json:"reclaimed_bytes"`
	TooRecent int64 `json:"too_recent"`
	Excluded  int64 `json:"excluded"`
	InUse     int64 `json:"in_use"`
	// Unfit counts the files that stay loose for a reason that a note has given.
	Unfit  int64     `json:"unfit"`
	Failed []Failure `json:"failed"`
}

// Add counts another job's result too.
func (r *ArchiveReport) Add(other ArchiveReport) {
	r.Files += other.Files
	r.Directories += other.Directories
	r.PlainBytes += other.PlainBytes
	r.Before += other.Before
	r.After += other.After
	r.Reclaimed += other.Reclaimed
	r.TooRecent += other.TooRecent
	r.Excluded += other.Excluded
	r.InUse += other.InUse
	r.Unfit += other.Unfit
	r.Failed = append(r.Failed, other.Failed...)
}

// Archive moves files into the nearest archive at or above them, or out of it. It looks no higher than dir, and starts one there if need be.
func Archive(ctx context.Context, dir string, how Archiving, observer Observer) (ArchiveReport, error) {
	root, err := backing.OpenRootAs(cmp.Or(backing.RoutesOf(ctx).Tree, dir), dir)
	if err != nil {
		return ArchiveReport{}, err
	}
	defer root.Close()
	return ArchiveIn(ctx, root, how, observer)
}

// archiveCacheSize leaves room for a bundle's pieces and their index, within the job's 512 MiB.
const archiveCacheSize = 64 << 20

// ArchiveIn is Archive for a directory that is open. Unless the job is live or dry, it stays locked until it is closed.
func ArchiveIn(ctx context.Context, root *backing.Root, how Archiving, observer Observer) (ArchiveReport, error) {
	j := archiveJob{Archiving: how, ctx: ctx, root: &treeRoot{Root: root, start: "."}, store: store.New(store.Config{CacheSize: archiveCacheSize})}
	defer j.store.Close()
	report := ArchiveReport{Failed: []Failure{}}
	parts, err := j.divide()
	if err != nil {
		return report, err
	}
	total := int64(0)
	for i := 0; i < len(parts) && ctx.Err() == nil; i++ {
		_, parts[i].err = j.runPart(parts[i], silent{}, (*archiveRun).lookAhead)
		for _, top := range parts[i].inner {
			parts = append(parts, &archivePart{top: backing.Join(parts[i].top, top), paths: []string{"."}, from: parts[i].fromInner(top)})
		}
		total += parts[i].bytes
	}
	observer.Begin(total)
	for _, part := range parts {
		if ctx.Err() != nil {
			break
		} else if part.err != nil {
			err = errors.Join(err, part.err)
			continue
		}
		done, partErr := j.runPart(part, observer, (*archiveRun).run)
		report.Add(done)
		err = errors.Join(err, partErr)
	}
	return report, cmp.Or(ctx.Err(), err)
}

// archiveJob has a part for each archive that it touches.
type archiveJob struct {
	Archiving
	ctx   context.Context
	root  *treeRoot
	store *store.Store
}

// archivePart is the work in one archive.
type archivePart struct {
	// top is relative to the job's directory, and paths to top.
	top   string
	paths []string
	// from leads to top from the path that the user gave, if that lies above it.
	from string

	// The first pass finds the rest. bytes is its share of the progress, and inner has the tops of the archives beneath.
	bytes, leastRoom int64
	hasWork          bool
	plainFiles       []string
	inner            []string
	err              error
}

// fromGiven returns name as seen from the path that the user gave.
func (p *archivePart) fromGiven(given, name string) string {
	return backing.Join(cmp.Or(p.from, "."), relativeTo(given, name))
}

func (p *archivePart) fromInner(top string) string {
	i := slices.IndexFunc(p.paths, func(given string) bool { return isAtOrUnder(top, given) })
	return p.fromGiven(p.paths[i], top)
}

func isAtOrUnder(name, dir string) bool {
	return dir == "." || name == dir || strings.HasPrefix(name, dir) && name[len(dir)] == '/'
}

// relativeTo takes a name that isAtOrUnder dir.
func relativeTo(dir, name string) string {
	switch dir {
	case name:
		return "."
	case ".":
		return name
	}
	return name[len(dir)+1:]
}

// divide gives each path to the nearest archive at or above it. It drops a path that lies in another.
func (j *archiveJob) divide() (parts []*archivePart, _ error) {
	if err := validateGlobs(j.Exclude); err != nil {
		return nil, err
	}
	given := map[string]bool{}
	for _, name := range j.Paths {
		if name = path.Clean(name); !fs.ValidPath(strings.ToValidUTF8(name, "?")) {
			return nil, fmt.Errorf("%s does not lie in %s", name, j.root.Name())
		}
		given[name] = true
	}
	if len(given) == 0 {
		given["."] = true
	}
	byTop, isTop := map[string]*archivePart{}, map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		top, isCovered := ".", false
		for dir := name; dir != "."; dir = backing.Parent(dir) {
			if _, known := isTop[dir]; !known {
				isTop[dir] = j.root.holdsArchive(dir, j.store)
			}
			if isCovered = isCovered || given[backing.Parent(dir)]; isTop[dir] && top == "." {
				top = dir
			}
		}
		if isCovered {
			continue
		} else if byTop[top] == nil {
			byTop[top] = &archivePart{top: top}
			parts = append(parts, byTop[top])
		}
		byTop[top].paths = append(byTop[top].paths, relativeTo(top, name))
	}
	return parts, j.lock(j.root)
}

// holdsArchive is true also for one that cannot be opened, so that its own run says why.
func (t *treeRoot) holdsArchive(dir string, s *store.Store) bool {
	top, err := t.open(dir, dirOnly)
	if err != nil {
		return false
	}
	defer top.Close()
	if names, _ := top.NamesStarting(archive.DirName); len(names) == 0 { // a failure is left for the walk
		return false
	}
	a, err := openArchiveIn(top.File, archive.Options{Store: s})
	_ = a.Close() // it was only read
	return a != nil || err != nil
}

func (j *archiveJob) lock(top *treeRoot) error {
	if j.Live != nil || j.DryRun {
		return nil
	} else if !backing.Retry(backing.DaemonWait, func() bool { return !top.Dir.LiesInMounted() }) {
		return fmt.Errorf("%s lies in a backing directory that is mounted, perhaps in a container; unmount that, or run this on the path in the mount", top.Name())
	}
	return top.lock()
}

// runPart makes one pass over a part.
func (j *archiveJob) runPart(part *archivePart, observer Observer, pass func(*archiveRun) error) (ArchiveReport, error) {
	top := j.root
	if part.top != "." {
		var inner *backing.Root
		if err := top.With(part.top, dirOnly, func(dir backing.File) (err error) {
			inner, err = backing.OpenRootAs(routeTo(dir), top.Show(part.top))
			return err
		}); err != nil {
			return ArchiveReport{}, err
		}
		defer inner.Close()
		top = &treeRoot{Root: inner, start: "."}
		if err := j.lock(top); err != nil {
			return ArchiveReport{}, err
		}
		if j.Live == nil && !j.DryRun {
			defer top.Dir.Unlock() // on FUSE, closing would do so too late for the next pass
		}
	}
	r := &archiveRun{Archiving: j.Archiving, part: part, archiveSession: &archiveSession{
		job: &job{ctx: j.ctx, observer: observer, store: j.store, source: top, unit: backing.AllocationUnit(routeTo(top.Dir)), noted: map[string]bool{}},
	}}
	if j.Live != nil {
		r.live = func(step archive.Step) ([]error, error) { return j.Live(part.top, step) }
	}
	err := errors.Join(pass(r), r.closeArchive())
	r.report.Reclaimed, r.report.Failed = r.reclaimed, r.failures
	for i, failure := range r.failures {
		r.report.Failed[i].Name = nameOf(top.Show(failure.Path))
	}
	return r.report, err
}

func routeTo(dir backing.File) string { return fmt.Sprint("/proc/self/fd/", dir.Descriptor(), "/") }

// silent follows a first pass, whose failures the second meets again.
type silent struct{}

func (silent) Begin(int64)          {}
func (silent) Advance(int64)        {}
func (silent) Failed(string, error) {}
func (silent) Noted(_, _ string)    {}

// ArchiveTop returns the directory that holds the nearest archive at or above an absolute path, on its filesystem, or "".
func ArchiveTop(name string) (string, error) {
	nearest, rest, exists, err := nearestDir(name, "")
	if err != nil {
		return "", err
	}
	s := store.New(store.Config{Workers: 1})
	defer s.Close()
	l, err := findArchive(nearest, rest, exists, archive.Options{Store: s})
	if l == nil {
		return "", err
	}
	top := l.top.Name()
	if l.top.requireSameMount(relativeTo(strings.TrimSuffix(top, "/"), nearest.shown)) != nil && top != nearest.shown {
		top = ""
	}
	return top, l.Close()
}

package tree

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/catalogue"
	"lz78fs/internal/backing"
)

// location is where a job's path lies, for an archive.
type location struct {
	// top holds the archive. If there is none, it is the job's directory, or that of its file.
	top *treeRoot
	// archive is the nearest one at or above the path, or nil.
	archive *archive.Archive
	// path is relative to top. It may be ".", and may exist only in the archive.
	path string
	// route leads to top, if there is an archive.
	route string
}

var errArchivesOwn = errors.New("it is one of the archive's own files; give a path of the tree instead, such as the backing directory")

// unusableError reports a directory whose archive cannot be opened.
type unusableError struct {
	// The directory is top, and the job's path is path in it.
	top  spot
	path string
	err  error
}

func (e *unusableError) Error() string { return e.top.shown + ": " + e.err.Error() }
func (e *unusableError) Unwrap() error { return e.err }

// locate takes name and route as openRoot does. It refuses a path that is neither loose nor archived, and one of the archive's own.
func locate(name, route string, options archive.Options) (*location, error) {
	nearest, rest, exists, err := nearestDir(name, route)
	if err != nil {
		return nil, err
	}
	l, err := findArchive(nearest, rest, exists, options)
	switch {
	case err != nil:
		return nil, err
	case l == nil && !exists:
		return nil, &os.PathError{Op: "stat", Path: name, Err: unix.ENOENT}
	case l == nil:
		top, err := openRoot(name, route)
		if err != nil {
			return nil, err
		}
		l = &location{top: top, path: top.start}
		top.start = "."
		return l, nil
	}
	if err := l.verify(exists); err != nil {
		return nil, errors.Join(&os.PathError{Op: "stat", Path: name, Err: err}, l.Close())
	}
	return l, nil
}

// Close closes the archive too.
func (l *location) Close() error {
	defer l.top.Close()
	return l.archive.Close()
}

func (l *location) verify(isLoose bool) error {
	if first, _, _ := strings.Cut(l.path, "/"); l.archive.Hides(archive.TopDirectory, first) {
		return errArchivesOwn
	} else if l.path == "." {
		return nil
	}
	parent, err := l.archive.Resolve(backing.Parent(l.path))
	switch name := filepath.Base(l.path); {
	case isLoose && err != nil:
		return nil //nolint:nilerr // the job meets this where it matters
	case err != nil:
		return err
	case l.archive.Hides(parent, name):
		return errArchivesOwn
	case isLoose:
		return nil
	default:
		e, err := l.archive.LookUp(parent.Listing, name)
		if e == nil {
			return cmp.Or[error](err, unix.ENOENT)
		}
		return nil
	}
}

// spot is a real directory. Its route has no symlink, but for a descriptor at its start.
type spot struct{ shown, route string }

var descriptorRoute = regexp.MustCompile(`^/proc/self/fd/\d+(/|$)`)

// parent stops at the directory that a mount serves, since its daemon looks no higher.
func (s spot) parent() (spot, bool) {
	return spot{filepath.Join(s.shown, ".."), filepath.Dir(s.route)}, s.route != "/" && filepath.IsAbs(s.route) && descriptorRoute.FindString(s.route) != s.route
}

func (s spot) open() (*treeRoot, error) {
	root, err := backing.OpenRootAs(s.route, s.shown)
	return &treeRoot{root, "."}, err
}

// nearestDir splits a path into its last real directory and the rest.
func nearestDir(name, route string) (dir spot, rest string, exists bool, err error) {
	var st unix.Stat_t
	path := cmp.Or(route, name)
	failure := &os.PathError{Op: "stat", Path: name, Err: unix.Stat(path, &st)}
	for err = failure.Err; err != nil; err = unix.Stat(path, &st) {
		above, last := filepath.Split(strings.TrimRight(path, "/"))
		if !errors.Is(err, unix.ENOENT) || last == "" || last == ".." || unix.Lstat(path, &st) == nil {
			return dir, "", false, failure
		}
		path, rest = cmp.Or(above, "."), filepath.Join(last, rest)
	}
	if dir = (spot{name, filepath.Clean(path)}); route == "" {
		if dir.shown, err = filepath.EvalSymlinks(path); err != nil {
			dir.shown = path // as when it is too long, or lies beneath a closed directory
		}
		dir.route = absolute(dir.shown)
	} else if rest != "" {
		dir.shown = strings.TrimSuffix(filepath.Clean(name), "/"+rest)
	}
	if st.Mode&unix.S_IFMT != unix.S_IFDIR {
		rest = filepath.Base(dir.route)
		dir, _ = dir.parent()
	}
	return dir, cmp.Or(rest, "."), failure.Err == nil, nil
}

// absolute is filepath.Abs without $PWD, which may hold symlinks.
func absolute(path string) string {
	if dir, err := unix.Getwd(); err == nil && !filepath.IsAbs(path) {
		return filepath.Join(dir, path)
	}
	return path
}

// findArchive returns nil if there is none at or above dir.
func findArchive(dir spot, path string, exists bool, options archive.Options) (*location, error) {
	var own unix.Stat_t
	if err := unix.Stat(dir.route, &own); err != nil {
		return nil, nil //nolint:nilerr // whoever opens it next says why it cannot
	}
	// Listing each directory above is worth it only if there must be an archive.
	mustHaveOne := !exists || path == "." && dir.hasMarkerName()
	for more := true; more; dir, more = dir.parent() {
		if dir.mayHoldArchive(own.Uid, mustHaveOne) {
			if l, err := dir.openArchive(path, options); l != nil || err != nil {
				return l, err
			}
		}
		path = filepath.Join(filepath.Base(dir.route), path)
	}
	return nil, nil
}

func (s spot) hasMarkerName() bool {
	fd, err := unix.Open(s.route, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	dir := backing.Plain(fd)
	defer dir.Close()
	names, _ := dir.NamesStarting(archive.DirName) // the job reports what cannot be listed
	return slices.ContainsFunc(names, archive.IsMarkerName)
}

// mayHoldArchive passes over one that a stranger has left in a place like /tmp, or it could add files to another's tree.
func (s spot) mayHoldArchive(treeOwner uint32, mustHaveOne bool) bool {
	var dir, held unix.Stat_t
	if unix.Lstat(s.route+"/"+archive.DirName, &held) != nil {
		return mustHaveOne && s.hasMarkerName()
	}
	return held.Uid == 0 || held.Uid == treeOwner || int(held.Uid) == os.Geteuid() || unix.Stat(s.route, &dir) == nil && held.Uid == dir.Uid || mustHaveOne && s.hasMarkerName()
}

func (s spot) openArchive(path string, options archive.Options) (*location, error) {
	top, err := s.open()
	if err != nil {
		return nil, nil //nolint:nilerr // a directory that this user cannot read is no part of the job
	}
	a, err := openArchiveIn(top.Dir, options)
	if a != nil {
		return &location{top, a, path, s.route}, nil
	}
	if top.Close(); err != nil {
		return nil, &unusableError{s, path, err}
	}
	return nil, nil
}

var errEditsLost = fmt.Errorf("both copies of its edits are missing or damaged: %w", unix.EIO)

// openArchiveIn is archive.Open, but also fails for an archive that only its top's markers tell from a user's directory.
func openArchiveIn(top backing.File, options archive.Options) (*archive.Archive, error) {
	a, err := archive.Open(top, options)
	if a != nil || err != nil {
		return a, err
	}
	if name := archiveRuins(top); name != "" {
		return nil, fmt.Errorf("%s: %w", name, errEditsLost)
	}
	return nil, nil
}

// archiveRuins returns the name of a directory in top that holds an archive's files, if top is marked.
func archiveRuins(top backing.File) (found string) {
	names, _ := top.NamesStarting(archive.DirName) // what cannot be listed has none
	if !slices.ContainsFunc(names, func(name string) bool { return archive.RefuseStray(top, name) != nil }) {
		return ""
	}
	for _, name := range names {
		if !archive.IsDirName(name) {
			continue
		}
		if dir, err := top.Open(name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW); err == nil {
			held, _ := dir.Names()
			if dir.Close(); slices.ContainsFunc(held, isArchivesFile) {
				return name
			}
		}
	}
	return ""
}

func isArchivesFile(name string) bool {
	_, _, isBundle := bundle.ParseName(strings.TrimSuffix(name, archive.StraySuffix))
	return isBundle || catalogue.Owns(name)
}

package tree

import (
	"errors"
	"iter"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

const dirOnly = unix.O_PATH | unix.O_DIRECTORY

// errPassedOver reports a directory that is no part of this archive's tree.
var errPassedOver = errors.New("it is passed over")

// dirWalk reads the directories of one archive's part of the tree.
type dirWalk struct {
	*archiveSession
	// above has the directories on the way to the paths that were given.
	above map[string]boundDir
	// untidy has the directories that need a Tidy step, children first.
	untidy []string
	// inner has the directories that hold archives of their own, and remains those with what a kill left of one.
	inner, remains []string
}

func (s *archiveSession) newDirWalk() *dirWalk {
	return &dirWalk{archiveSession: s, above: map[string]boundDir{}}
}

// boundDir is a directory with its listing.
type boundDir struct {
	archive.Directory
	path string
	// loose has its users' names, sorted. isPartial says that it holds something else too, which is not the archive's either.
	loose               []string
	isPartial, isUntidy bool
}

// readReal binds and lists a real directory.
func (w *dirWalk) readReal(parent archive.Directory, dirPath string) (boundDir, error) {
	d := boundDir{Directory: archive.TopDirectory, path: dirPath}
	dir, err := w.source.open(dirPath, dirOnly)
	if err != nil {
		return d, err
	}
	defer dir.Close()
	names, err := dir.Names()
	if err != nil {
		return d, err
	}
	if dirPath != "." {
		if err := w.requireOwn(dirPath, names); err != nil {
			return d, err
		} else if dir.IsMounted() { // that daemon would lose sight of the files, and its writers their writes
			return d, errors.New("it is the backing directory of another mount; unmount that first")
		}
	}
	if w.archive == nil {
		d.Directory = archive.Directory{Real: true}
	} else if err := w.reading(func() (err error) {
		if dirPath != "." {
			d.Directory, err = w.archive.Bind(parent, dirPath, dir.File)
		}
		d.isUntidy = err == nil && !w.archive.IsTidy(dirPath, d.Directory, dir.File, names)
		return err
	}); err != nil {
		return d, err
	}
	slices.Sort(names)
	d.loose = names[:0]
	for _, name := range names {
		if w.archive != nil && w.archive.Hides(d.Directory, name) {
			continue
		}
		switch isUsers, err := w.isUsers(dir.File, dirPath, name); {
		case err != nil:
			return d, err
		case isUsers:
			d.loose = append(d.loose, name)
		default:
			d.isPartial = true
		}
	}
	return d, nil
}

func (w *dirWalk) requireOwn(dirPath string, names []string) error {
	if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, archive.DirName) && !archive.IsMarkerName(name) }) &&
		w.source.holdsArchive(dirPath, w.store) {
		w.inner = append(w.inner, dirPath)
		return errPassedOver
	} else if w.source.requireSameMount(dirPath) != nil {
		w.observer.Noted(w.source.Show(dirPath), "passed over: it is on another filesystem than the archive")
		return errPassedOver
	}
	return nil
}

// isUsers fails for a name that makes its whole directory unsafe to touch.
func (w *dirWalk) isUsers(dir backing.File, dirPath, name string) (bool, error) {
	if !strings.HasPrefix(name, archive.DirName) {
		return !dir.Hides(name), nil
	} else if work, isWork := parseWorkName(name); isWork && work.kind.opposite() != "" {
		return false, errors.New("it holds an unfinished job; " + work.kind.advice())
	} else if isWork {
		return false, nil
	} else if archive.IsRemains(dir, name) {
		w.remains = append(w.remains, dirPath)
		return false, nil
	}
	return true, archive.RefuseStray(dir, name)
}

// failUnlessGone is for a directory that cannot be entered. Under a live mount, one may vanish at any time.
func (w *dirWalk) failUnlessGone(dirPath string, err error) {
	if !backing.IsOneOf(err, errPassedOver, os.ErrNotExist, unix.ENOTDIR) {
		w.fail(dirPath, err)
	}
}

// statBatch bounds the attributes in memory for a huge directory.
const statBatch = 256

// entries gives the loose files of d, and sets isPartial if it leaves one out. No directory is open while its caller works.
func (w *dirWalk) entries(d *boundDir) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		for names := range slices.Chunk(d.loose, statBatch) {
			found := w.statAll(d.path, names)
			d.isPartial = d.isPartial || len(found) < len(names)
			for _, e := range found {
				if w.ctx.Err() != nil || !yield(e) {
					return
				}
			}
		}
	}
}

func (w *dirWalk) statAll(dirPath string, names []string) []entry {
	dir, err := w.source.open(dirPath, dirOnly)
	if err != nil {
		w.failUnlessGone(dirPath, err)
		return nil
	}
	defer dir.Close()
	found := make([]entry, 0, len(names))
	for _, name := range names {
		e := entry{path: backing.Join(dirPath, name)}
		if err := dir.StatListed(name, &e.stat); err != nil {
			w.failUnlessGone(e.path, err)
		} else if !w.source.isClosedLostFound(e) {
			found = append(found, e)
		}
	}
	return found
}

// descend returns a directory, real or archived, that lies above a given path.
func (w *dirWalk) descend(dirPath string) (d boundDir, err error) {
	if known, ok := w.above[dirPath]; ok {
		return known, nil
	} else if dirPath == "." {
		d, err = w.readReal(archive.Directory{}, ".")
	} else if parent, loose, archived, findErr := w.find(dirPath); findErr != nil {
		return d, findErr
	} else if loose != nil {
		d, err = w.readReal(parent.Directory, dirPath)
	} else if d = (boundDir{Directory: archive.Directory{Listing: archived.ID}, path: dirPath}); !archived.IsDir() {
		err = unix.ENOTDIR
	}
	if err == nil {
		w.above[dirPath] = d
	}
	return d, err
}

// find returns what is loose and what is archived at a given path. It fails if there is neither.
func (w *dirWalk) find(name string) (parent boundDir, loose *entry, archived *archive.Entry, err error) {
	if name != "." {
		if parent, err = w.descend(backing.Parent(name)); err != nil {
			return parent, nil, nil, err
		} else if archived, err = w.lookUp(parent.Listing, path.Base(name)); err != nil {
			return parent, nil, nil, err
		}
	}
	if _, isLoose := slices.BinarySearch(parent.loose, path.Base(name)); isLoose || name == "." {
		e, err := w.source.stat(name)
		return parent, &e, archived, err
	} else if archived == nil {
		err = unix.ENOENT
	}
	return parent, nil, archived, err
}

// failGiven is for a path that the user gave, which must exist.
func (w *dirWalk) failGiven(name string, err error) {
	if !errors.Is(err, errPassedOver) {
		w.fail(name, err)
	}
}

func (w *dirWalk) lookUp(listing uint64, name string) (e *archive.Entry, _ error) {
	if listing == 0 {
		return nil, nil
	}
	err := w.reading(func() (err error) {
		e, err = w.archive.LookUp(listing, name)
		return err
	})
	return e, err
}

func (w *dirWalk) archivedNames(listing uint64) (names []archive.Name, _ error) {
	if listing == 0 {
		return nil, nil
	}
	err := w.reading(func() error {
		names = names[:0]
		for name, err := range w.archive.Names(listing) {
			if err != nil {
				return err
			}
			names = append(names, name)
		}
		return nil
	})
	return names, err
}

// ancestors returns, children first, the directories above the given paths that are untidy, and if asked all that have a listing.
func (w *dirWalk) ancestors(withListing bool) []string {
	paths := slices.SortedFunc(maps.Keys(w.above), func(a, b string) int { return len(b) - len(a) })
	return slices.DeleteFunc(paths, func(name string) bool {
		return !w.above[name].isUntidy && (!withListing || w.above[name].Listing <= archive.TopListing)
	})
}

// visitReal only finds what is untidy.
func (w *dirWalk) visitReal(parent archive.Directory, dirPath string) {
	d, err := w.readReal(parent, dirPath)
	if err != nil {
		w.failUnlessGone(dirPath, err)
		return
	}
	for e := range w.entries(&d) {
		if e.isDir() {
			w.visitReal(d.Directory, e.path)
		}
	}
	if d.isUntidy {
		w.untidy = append(w.untidy, dirPath)
	}
}

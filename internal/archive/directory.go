package archive

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Directory is a directory of the tree, real or archived, as the archive sees it.
type Directory struct {
	// Listing is 0 if nothing in it is archived.
	Listing uint64
	// Real says that it is a directory of the backing filesystem. If it has a Listing, it is then Marked or merged.
	Real, Marked bool
}

// TopDirectory holds the archive.
var TopDirectory = Directory{Listing: TopListing, Real: true, Marked: true}

// Bind finds the listing of the real directory at path, which is open as dir and lies in parent.
func (a *Archive) Bind(parent Directory, path string, dir backing.File) (Directory, error) {
	listing, err := a.markedListing(dir)
	if err != nil {
		return Directory{}, err
	} else if listing != 0 {
		return Directory{Listing: listing, Real: true, Marked: true}, a.checkMarker(parent, listing, path, dir)
	}
	_, name := split(path)
	e, err := a.LookUp(parent.Listing, name)
	if e != nil && e.IsDir() && a.mayMergeWith(dir) {
		listing = e.ID
	}
	return Directory{Listing: listing, Real: true}, err
}

// checkMarker refuses one that was copied: deleting a file in either directory would delete it in both.
func (a *Archive) checkMarker(parent Directory, listing uint64, path string, dir backing.File) error {
	_, name := split(path)
	e, err := a.Inode(listing)
	switch {
	case err != nil:
		return err
	case e == nil || !e.IsDir():
		return fmt.Errorf("%w: the catalogue lacks this directory's listing, and may be older than the rest of the backing directory", ErrDamaged)
	case e.Dir != 0 && e.Dir == parent.Listing && a.Spelling(e.Name) == a.Spelling(name):
		return nil // a crash has left it its entry too
	case e.Dir == 0 && listing != TopListing && (a.Spelling(e.Name) == a.Spelling(path) || !a.hasMarker(e.Name, listing, dir)):
		return nil
	}
	return fmt.Errorf("its markers are copies of those in %q, whose archived files it would share; delete %s and %s in the copy, and copy through the mount instead: %w",
		e.Name, a.markers[0], a.markers[1], unix.EIO)
}

// hasMarker reports whether path leads to a directory, other than but, that is marked with listing.
func (a *Archive) hasMarker(path string, listing uint64, but backing.File) (found bool) {
	_ = a.at(path, func(parent backing.File, name string) error { // what cannot be read has none
		dir, err := parent.OpenBeneath(name, unix.O_PATH|unix.O_DIRECTORY)
		if err != nil {
			return err
		}
		defer dir.Close()
		marked, _ := a.markedListing(dir)
		found = marked == listing && (!but.IsOpen() || !but.IsSameAs(parent, name))
		return nil
	})
	return found
}

// Child returns the directory at path, which lies in parent. It fails with ENOENT or ENOTDIR if there is none.
func (a *Archive) Child(parent Directory, path string) (Directory, error) {
	_, name := split(path)
	if !isName(name) || a.Hides(parent, name) {
		return Directory{}, unix.ENOENT
	}
	if parent.Real {
		dir, err := a.top.OpenBeneath(path, unix.O_PATH|unix.O_DIRECTORY)
		if err == nil {
			defer dir.Close()
			return a.Bind(parent, path, dir)
		} else if !errors.Is(err, unix.ENOENT) {
			return Directory{}, err
		}
	}
	switch e, err := a.LookUp(parent.Listing, name); {
	case err != nil:
		return Directory{}, err
	case e == nil:
		return Directory{}, unix.ENOENT
	case !e.IsDir():
		return Directory{}, unix.ENOTDIR
	default:
		return Directory{Listing: e.ID}, nil
	}
}

// Resolve is Child from the top down.
func (a *Archive) Resolve(path string) (Directory, error) { return a.newResolver().resolve(path) }

// resolver remembers the directories that one change has met.
type resolver struct {
	*Archive
	known map[string]Directory
}

func (a *Archive) newResolver() resolver {
	return resolver{a, map[string]Directory{".": TopDirectory}}
}

func (r resolver) resolve(path string) (Directory, error) {
	if d, ok := r.known[path]; ok {
		return d, nil
	} else if path == "" || strings.HasPrefix(path, "/") {
		return Directory{}, unix.EINVAL
	}
	above, _ := split(path)
	parent, err := r.resolve(above)
	if err != nil {
		return Directory{}, err
	}
	d, err := r.Child(parent, path)
	if err == nil {
		r.known[path] = d
	}
	return d, err
}

// entryAt returns the archived entry at path, hidden or not, or nil.
func (r resolver) entryAt(path string) (*Entry, error) {
	dir, name := split(path)
	d, err := r.resolve(dir)
	if err != nil {
		return nil, err
	}
	return r.LookUp(d.Listing, name)
}

// looseNames lists the real directory d, open as dir, without the archive's own names.
func (a *Archive) looseNames(d Directory, dir backing.File) ([]string, error) {
	names, err := dir.Names()
	return slices.DeleteFunc(names, func(name string) bool { return a.Hides(d, name) }), err
}

// sweepDir deletes what a crash left half built in a real directory, and if asked its markers.
func (a *Archive) sweepDir(dir backing.File, markersToo bool) error {
	names, err := dir.NamesStarting(DirName)
	for _, name := range names {
		if strings.HasPrefix(name, a.hidden) {
			err = errors.Join(err, removeAll(dir, name, unix.PathMax))
		} else if markersToo && slices.Contains(a.markers[:], name) {
			err = errors.Join(err, unlessGone(dir.Unlink(name)))
		}
	}
	return err
}

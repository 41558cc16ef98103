package tree

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

var (
	errLeftArchive = errors.New("it has left the archive while the job ran; run it again")
	errUnusable    = errors.New("its archived files cannot be read")
)

// children lists a directory as the job's scope shows it, sorted by name. An archived entry has only its name for a path.
func (j *job) children(dir entry, fail func(string, error)) []entry {
	if j.scope == plainFiles {
		return j.source.list(dir.path, fail)
	}
	d := dir.domain
	if dir.archived != nil {
		// No version of the catalogue has anything real beneath an archived directory.
		if archived, err := d.list(dir.archived.ID, dir.version); err == nil && d.version() == dir.version {
			return archived
		}
	}
	version := d.version()
	loose := j.listLoose(dir, fail)
	if own := j.domainOf(dir, namesLikeOurs(loose)); own != d {
		dir.origin = origin{domain: own}
		return j.children(dir, fail)
	}
	if !d.isUsable() {
		return j.withoutOurs(dir, archive.Directory{}, loose, fail)
	}
	// A file is archived before its loose name goes, and is loose before its entry goes. So it
	// is met in one of the three, if the catalogue is read between two listings.
	bound, archived, err := j.listArchived(dir)
	if d.version() != version || err != nil {
		again := j.listLoose(dir, func(string, error) {})
		if err != nil && d.isDissolved() {
			dir.origin = origin{}
			return j.withoutOurs(dir, archive.Directory{}, again, fail)
		}
		loose, archived = again, d.merge(archived, loose)
	}
	if j.onRealDir != nil && (bound.Real || err != nil) {
		j.onRealDir(dir, bound, err)
	}
	fail(dir.path, err)
	hiding := bound
	if err != nil && bound.Listing == 0 {
		hiding.Listing = archive.TopListing + 1 // its markers are the archive's, whatever is wrong with them
	}
	all := j.withoutOurs(dir, hiding, d.merge(loose, archived), fail)
	for i := range all {
		if all[i].archived == nil {
			all[i].origin = origin{domain: d, parent: bound, version: version}
		}
	}
	return all
}

func (j *job) listLoose(dir entry, fail func(string, error)) []entry {
	if !j.isUnreal {
		return j.source.list(dir.path, fail)
	}
	if _, err := j.statLoose(dir.path); !isMissing(err) {
		fail(dir.path, err)
	}
	return nil
}

func (j *job) statLoose(path string) (entry, error) {
	if !j.isUnreal {
		return j.source.stat(path)
	}
	_, err := j.outer.top.stat(j.outer.inTop(path))
	return entry{}, cmp.Or(err, errLeftArchive)
}

func isMissing(err error) bool { return backing.IsOneOf(err, os.ErrNotExist, unix.ENOTDIR) }

// listArchived reads a version of the catalogue that is no older than the call.
func (j *job) listArchived(dir entry) (bound archive.Directory, archived []entry, err error) {
	d := dir.domain
	if err := d.refresh(); err != nil {
		return bound, nil, err
	}
	err = d.retry(func() (err error) {
		version := d.version()
		if bound, err = j.bind(dir); err == nil && j.scope == allFiles {
			archived, err = d.list(bound.Listing, version)
		}
		return err
	})
	if isMissing(err) {
		return archive.Directory{}, nil, nil
	}
	return bound, archived, err
}

// bind goes by what the walk has seen above dir, unless the archive has changed since.
func (j *job) bind(dir entry) (bound archive.Directory, err error) {
	d := dir.domain
	switch path := d.inTop(dir.path); {
	case path == "." || dir.version != d.version():
		return d.Resolve(path)
	case dir.archived != nil:
		return archive.Directory{Listing: dir.archived.ID}, nil
	default:
		err = j.source.With(dir.path, unix.O_PATH|unix.O_DIRECTORY, func(f backing.File) error {
			bound, err = d.Bind(dir.parent, path, f)
			return err
		})
		if isMissing(err) {
			return d.Resolve(path)
		}
		return bound, err
	}
}

// list returns what it can read of a listing, and the first failure.
func (d *domain) list(listing, version uint64) (entries []entry, failure error) {
	for name, err := range d.Names(listing) {
		var e *archive.Entry
		if err == nil {
			e, err = d.LookUp(listing, name.Name)
		}
		if failure = cmp.Or(failure, err); e != nil {
			entries = append(entries, d.entryOf(e.Name, e, version))
		}
	}
	return entries, failure
}

// merge adds to first the entries of second that it does not hide.
func (d *domain) merge(first, second []entry) []entry {
	if len(second) == 0 {
		return first
	}
	taken := make(map[string]bool, len(first))
	for _, e := range first {
		taken[d.Spelling(path.Base(e.path))] = true
	}
	for _, e := range second {
		if !taken[d.Spelling(path.Base(e.path))] {
			first = append(first, e)
		}
	}
	slices.SortFunc(first, func(a, b entry) int { return cmp.Compare(path.Base(a.path), path.Base(b.path)) })
	return first
}

func isLikeOurs(name string) bool {
	return len(name) >= len(archive.DirName) && strings.EqualFold(name[:len(archive.DirName)], archive.DirName)
}

func namesLikeOurs(entries []entry) (names []string) {
	for _, e := range entries {
		if name := path.Base(e.path); isLikeOurs(name) {
			names = append(names, name)
		}
	}
	return names
}

// withoutOurs drops the archive's own names, and fails a directory whose archived files cannot be had.
func (j *job) withoutOurs(dir entry, bound archive.Directory, entries []entry, fail func(string, error)) []entry {
	var failure error
	entries = slices.DeleteFunc(entries, func(e entry) bool {
		if e.archived != nil || !isLikeOurs(path.Base(e.path)) {
			return false
		}
		isOurs, err := j.isOurs(dir, bound, path.Base(e.path))
		failure = cmp.Or(failure, err)
		return isOurs
	})
	if errors.Is(failure, archive.ErrNoArchive) && dir.domain == nil && !j.hasArchive() && j.findOuter() == nil && j.outer != nil {
		return j.children(dir, fail) // the archive has just been started
	}
	fail(dir.path, failure)
	if dir.domain != nil && !dir.domain.isUsable() {
		for i := range entries {
			entries[i].domain = dir.domain
		}
	}
	return entries
}

// isOurs also says what is amiss if name is a marker whose archive cannot be read.
func (j *job) isOurs(dir entry, bound archive.Directory, name string) (isOurs bool, err error) {
	d := dir.domain
	if d.isUsable() && d.Hides(bound, name) || d != nil && d.at == dir.path && name == d.dirName {
		return true, nil
	}
	if d == nil && j.scope == looseFiles && archive.IsMarkerName(name) && j.source.isPlainFile(backing.Join(dir.path, name)) {
		return false, nil // a tree that is converted in place has plain files of any name
	}
	_ = j.source.With(dir.path, unix.O_PATH|unix.O_DIRECTORY, func(f backing.File) error { // the file's own job meets a failure
		err = archive.RefuseStray(f, name)
		isOurs = err != nil || archive.IsRemains(f, name)
		return err
	})
	if err != nil && d != nil && d.unusable != nil {
		err = fmt.Errorf("%w: %w", errUnusable, d.unusable)
	}
	return isOurs, err
}

func (t *treeRoot) isPlainFile(name string) bool {
	if e, err := t.stat(name); err != nil || !e.isRegular() {
		return false
	}
	f, err := t.open(name, unix.O_RDONLY)
	if err != nil {
		return false
	}
	defer f.Close()
	head, err := readHead(f)
	return err == nil && !store.LooksEncoded(head)
}

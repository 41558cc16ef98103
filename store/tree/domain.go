package tree

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/catalogue"
	"lz78fs/internal/backing"
)

// domain is the part of a job's tree that one archive covers. The archive is open only for reading, and another process may change it.
type domain struct {
	// Archive is nil if it cannot be opened, and unusable then says why.
	*archive.Archive
	unusable error
	top      *treeRoot
	// dirName is that of the archive's directory in top.
	dirName string
	// at is the job's path of top, if the job covers all of it. Otherwise it is empty, and the job's directory is base in top.
	at, base string
	// device stands in the stat of its files, where no filesystem's does.
	device uint64

	// reloading is shared while bundles are read.
	reloading sync.RWMutex
	// loaded is what the edits looked like before the last reload, if any later write must change that.
	loaded *editsStamp
	tags   map[uint64]uint64
}

func (d *domain) isUsable() bool { return d != nil && d.Archive != nil }
func (d *domain) isWhole() bool  { return d.at != "" }

// version is 0 for no archive, and changes when a reload finds new edits.
func (d *domain) version() uint64 {
	if !d.isUsable() {
		return 0
	}
	return d.Sequence() + 1
}

// inTop turns a path of the job into one of the archive.
func (d *domain) inTop(path string) string {
	switch d.at {
	case "":
		return backing.Join(d.base, path)
	case ".":
		return path
	case path:
		return "."
	}
	return strings.TrimPrefix(path, d.at+"/")
}

// inJob is the reverse. What lies outside the job starts with "..".
func (d *domain) inJob(path string) string {
	if d.isWhole() {
		return backing.Join(d.at, path)
	}
	relative, _ := filepath.Rel(d.base, path) // both are relative
	return relative
}

// ownPath is the job's path of a file in the archive's directory.
func (d *domain) ownPath(name string) string { return d.inJob(backing.Join(d.dirName, name)) }

func (d *domain) close() {
	_ = d.Close() // nothing was written
	d.top.Close()
}

// editsStamp has the times of both copies of the edits.
type editsStamp [2]struct{ modified, changed unix.Timespec }

// coarsestTime is more than the step of any filesystem's times.
const coarsestTime = 3 * time.Second

// stampEdits returns nil if the next write could leave the times as they are.
func (d *domain) stampEdits() *editsStamp {
	var stamp editsStamp
	for i, name := range []string{"/edits.a", "/edits.b"} {
		st, _ := d.top.StatCurrent(d.dirName + name) // one that is missing has no times
		if time.Since(time.Unix(st.Mtim.Unix())) < coarsestTime {
			return nil
		}
		stamp[i].modified, stamp[i].changed = st.Mtim, st.Ctim
	}
	return &stamp
}

// refresh catches up with the archive's writer. That is cheap if there has been none.
func (d *domain) refresh() error { return d.reload(false) }

func (d *domain) reload(always bool) error {
	stamp := d.stampEdits()
	d.reloading.Lock()
	defer d.reloading.Unlock()
	if !always && stamp != nil && d.loaded != nil && *stamp == *d.loaded {
		return nil
	}
	before := d.Sequence()
	if err := d.Reload(); err != nil {
		return err
	}
	if d.loaded = stamp; d.Sequence() != before {
		d.forgetReplacedBundles()
	}
	return nil
}

// forgetReplacedBundles matters because a new bundle can get the number of one that was dropped.
func (d *domain) forgetReplacedBundles() {
	bundles, _ := d.Bundles() // then all are forgotten
	tags := make(map[uint64]uint64, len(bundles))
	for _, info := range bundles {
		tags[info.Number] = info.Tag
	}
	for number, tag := range d.tags {
		if tags[number] != tag {
			d.ForgetBundle(number)
		}
	}
	d.tags = tags
}

// retry repeats a read that has failed for as long as a newer version of the catalogue may explain that.
func (d *domain) retry(read func() error) (err error) {
	for range maxAttempts {
		version := d.version()
		if err = read(); err == nil || !d.hasMovedOn(version, err) {
			break
		}
	}
	return err
}

// hasMovedOn reloads after a read of some version has failed with err, and reports whether another is worth a try.
func (d *domain) hasMovedOn(version uint64, err error) bool {
	isStale := errors.Is(err, catalogue.ErrStale)
	return d.reload(isStale) == nil && (isStale || d.version() != version)
}

// isDissolved reports an archive that has been undone and deleted since it was opened.
func (d *domain) isDissolved() bool {
	_, err := d.top.StatCurrent(d.dirName)
	return errors.Is(err, os.ErrNotExist)
}

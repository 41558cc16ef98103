package archive

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

const (
	// DirName is the archive's directory. If a user's own file has that name, the archive's id follows it.
	DirName = ".lz78fs"
	// copiesName is a directory in it.
	copiesName = "copies"
	// jobPrefix starts the name of a copy that a job is building, and daemonPrefix that of a daemon's.
	jobPrefix, daemonPrefix = "job.", "daemon."
)

var (
	dirPattern    = regexp.MustCompile(`^\.lz78fs(\.[0-9a-f]{16})?$`)
	markerPattern = regexp.MustCompile(`^\.lz78fs-marker\.([0-9a-f]{16})\.[ab]$`)
	// An archive is made under such a name, and has it again while it is deleted.
	remainsPattern = regexp.MustCompile(`^\.lz78fs-hidden\.[0-9a-f]{16}\.archive$`)
)

func markerNames(id uint64) [2]string {
	return [2]string{fmt.Sprintf(".lz78fs-marker.%016x.a", id), fmt.Sprintf(".lz78fs-marker.%016x.b", id)}
}

// hiddenPrefix starts the name of what is being built in a real directory.
func hiddenPrefix(id uint64) string { return fmt.Sprintf(".lz78fs-hidden.%016x.", id) }

func remainsName(id uint64) string { return hiddenPrefix(id) + "archive" }

func (a *Archive) newHiddenName() string { return a.hidden + rand.Text() }

// IsDirName reports whether name may be the directory of some archive. Its content decides.
func IsDirName(name string) bool {
	return strings.HasPrefix(name, DirName) && dirPattern.MatchString(name)
}

// IsMarkerName reports whether name may be a marker of some archive. Its content decides.
func IsMarkerName(name string) bool {
	return strings.HasPrefix(name, DirName) && markerPattern.MatchString(name)
}

// MarkerNames are those that a marked directory has.
func (a *Archive) MarkerNames() [2]string { return a.markers }

// Hides reports whether a name in d is the archive's own. Users neither see it nor make it.
func (a *Archive) Hides(d Directory, name string) bool {
	if !strings.HasPrefix(strings.ToLower(name[:min(len(name), len(DirName))]), DirName) {
		return false
	}
	name = a.Spelling(name)
	return strings.HasPrefix(name, a.hidden) || d.Listing == TopListing && name == a.name ||
		d.Listing != 0 && (name == a.markers[0] || name == a.markers[1])
}

// MayHold reports whether a file of this name can be archived. One that is named as a marker must stay where markers are told by content.
func (a *Archive) MayHold(name string) bool {
	return isName(name) && !a.Hides(Directory{Listing: TopListing + 1}, name)
}

// Spelling is what all names have in common that the filesystem takes for one.
func (a *Archive) Spelling(name string) string {
	if !a.ignoresCase {
		return name
	}
	return strings.ToLower(strings.ToUpper(strings.TrimRight(name, ". ")))
}

// CopyPath is the path of the copy of an inode that is Copied.
func (a *Archive) CopyPath(id uint64) string { return a.inCopies(strconv.FormatUint(id, 10)) }

// CopiesPath is that of the directory which holds the copies. It may be missing.
func (a *Archive) CopiesPath() string { return a.name + "/" + copiesName }

func (a *Archive) inCopies(name string) string { return a.CopiesPath() + "/" + name }

// CopyID returns the inode that a name in CopiesPath stands for, or 0.
func CopyID(name string) uint64 {
	if id, err := strconv.ParseUint(name, 10, 64); err == nil && strconv.FormatUint(id, 10) == name {
		return id
	}
	return 0
}

// split gives a path's directory and its last element.
func split(path string) (dir, name string) {
	if slash := strings.LastIndexByte(path, '/'); slash >= 0 {
		return path[:slash], path[slash+1:]
	}
	return ".", path
}

package archive

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
)

// TopListing is that of the directory which holds the archive.
const TopListing = 1

// Xattr is an extended attribute.
type Xattr struct{ Name, Value string }

// Inode is all that the archive knows of a file or directory but its names.
type Inode struct {
	// ID is never used again. A directory's is also the number of its listing.
	ID             uint64
	Mode, UID, GID uint32
	// Links counts a file's archived names, and a directory's archived subdirectories.
	Links uint32
	// Blocks estimates its share of the bundles, in units of 512 bytes.
	Size, Blocks        int64
	Atime, Mtime, Ctime unix.Timespec
	Device              uint64
	Target              string
	Xattrs              []Xattr
	// Copied says that its content and attributes are those of its copy, and the fields above are out of date.
	Copied bool

	// runs may reach past Size. They have records of their own if spilled is set.
	spilled bool
	runs    []bundle.Run
}

// Entry is an Inode with one of its names. A real directory's has no Dir, and the path of its marker as Name.
type Entry struct {
	Dir  uint64
	Name string
	Inode
	// Removed says that it has lost its last name, and lives on only for those who use it.
	Removed bool

	// indirect says that the inode has a record of its own, which its names refer to.
	indirect bool
}

// Kind is the type bits of the mode.
func (n *Inode) Kind() uint32 { return n.Mode & unix.S_IFMT }

// IsDir reports a directory.
func (n *Inode) IsDir() bool { return n.Kind() == unix.S_IFDIR }

// IsRegular reports a file that has content.
func (n *Inode) IsRegular() bool { return n.Kind() == unix.S_IFREG }

// Xattr returns the value of an extended attribute.
func (n *Inode) Xattr(name string) (value string, found bool) {
	if i := slices.IndexFunc(n.Xattrs, func(x Xattr) bool { return x.Name == name }); i >= 0 {
		return n.Xattrs[i].Value, true
	}
	return "", false
}

// Stat leaves the device and inode numbers at zero.
func (n *Inode) Stat() unix.Stat_t {
	st := unix.Stat_t{
		Mode: n.Mode, Uid: n.UID, Gid: n.GID, Rdev: n.Device, Size: n.Size, Blocks: n.Blocks,
		Atim: n.Atime, Mtim: n.Mtime, Ctim: n.Ctime,
	}
	SetLinks(&st.Nlink, uint64(n.Links))
	if n.IsDir() {
		st.Nlink += 2
	}
	return st
}

// SetLinks hides that the width of a link count differs between processors.
func SetLinks[T uint32 | uint64](field *T, count uint64) { *field = T(count) }

func isName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= maxName && !strings.ContainsAny(name, "/\x00")
}

// Package backing finds out what a backing filesystem can do. Where that can be
// tried it is; only what no call reveals is taken from the filesystem's name.
package backing

import (
	"errors"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// Traits are what a mount must know of a filesystem, and can learn without leaving a trace.
type Traits struct {
	// Solid is set for the kernel's own filesystems that have files without
	// names. There a file is its inode: numbers are unique, and an open file is
	// unharmed by what happens to its name. Nothing of that is assumed of the others.
	Solid bool
	// FUSE is set where a program answers, and may say anything.
	FUSE bool
	// MandatoryLocks is set where a lock keeps other hosts from reading its range.
	MandatoryLocks bool
	// NoXattrs is set where asking a file for extended attributes is futile, and may give EIO.
	NoXattrs bool
	// IgnoresSyncfs is set where only fsync reaches the disk, as the kernel's client has no way to ask for more.
	IgnoresSyncfs bool
	// Mergerfs passes on no fsync of a directory, but says where its branches keep one.
	Mergerfs bool
	// Sshfs keeps a cache of attributes that the kernel cannot renew.
	Sshfs bool
	// WriteReportsEarlier is set for NFS, where a write can fail in place of an earlier one, which no sync then reports.
	WriteReportsEarlier bool
}

// Examine tries the filesystem of the directory name in dir.
func Examine(dir int, name string, mayWrite bool) (t Traits) {
	fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return t
	}
	defer closeFD(fd)
	var st unix.Statfs_t
	if unix.Fstatfs(fd, &st) != nil {
		return t
	}
	t.FUSE = st.Type == unix.FUSE_SUPER_MAGIC
	t.MandatoryLocks = uint32(st.Type) == unix.SMB2_SUPER_MAGIC || uint32(st.Type) == unix.CIFS_SUPER_MAGIC
	_, err = unix.Flistxattr(fd, nil)
	t.NoXattrs = t.FUSE && (errors.Is(err, unix.ENOTSUP) || errors.Is(err, unix.EIO))
	t.WriteReportsEarlier = st.Type == unix.NFS_SUPER_MAGIC
	t.IgnoresSyncfs = t.FUSE || t.MandatoryLocks || st.Type == unix.V9FS_MAGIC
	if t.FUSE {
		program := MountOf(procPath(fd)).Type
		t.Mergerfs, t.Sshfs = program == "fuse.mergerfs", program == "fuse.sshfs"
	}
	t.Solid = !t.FUSE && !t.MandatoryLocks && isSolid(fd, uint32(st.Type), mayWrite)
	return t
}

const zfsMagic = 0x2fc12fc1

// isSolid goes by the filesystem's type where no file can be made: it is read-only, full, or another user's.
func isSolid(dir int, filesystem uint32, mayWrite bool) bool {
	if mayWrite {
		nameless, err := unix.Openat(dir, ".", unix.O_TMPFILE|unix.O_RDWR|unix.O_CLOEXEC, 0o600)
		if closeFD(nameless); err == nil || errors.Is(err, unix.EOPNOTSUPP) {
			return err == nil
		}
	}
	switch filesystem {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC,
		zfsMagic, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC:
		return true
	}
	return false
}

func procPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

func closeFD(fd int) { _ = unix.Close(fd) } // nothing written through it is wanted

// usualUnit is the block size of most filesystems.
const usualUnit = 4096

// AllocationUnit is the multiple in which files take space at path, which need
// not exist. A share gives its transfer size as its block size, so that is
// believed only if the nearest directory's own space bears it out.
func AllocationUnit(path string) int64 {
	var filesystem unix.Statfs_t
	var st unix.Stat_t
	for (unix.Stat(path, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFDIR) && path != filepath.Dir(path) {
		path = filepath.Dir(path)
	}
	if unix.Statfs(path, &filesystem) != nil || filesystem.Frsize < 512 {
		return usualUnit
	}
	unit, taken := filesystem.Frsize, st.Blocks*512
	if unit == int64(st.Blksize) && unit < usualUnit || unit > usualUnit && taken > 0 && taken%unit == 0 {
		return unit
	}
	return usualUnit
}

// RoundUp is the space that length bytes take in whole units.
func RoundUp(length, unit int64) int64 { return (length + unit - 1) / unit * unit }

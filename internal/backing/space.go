package backing

import (
	"errors"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// IsFull reports the errors of a full disk and of a used-up quota.
func IsFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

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

// FreeSpace is not known where the filesystem gives no figures, or may compress what it is given.
func (f File) FreeSpace() (bytes int64, known bool) {
	var st unix.Statfs_t
	if f.quirks.Compresses || f.Statfs(&st) != nil || st.Blocks == 0 {
		return 0, false
	}
	blocks := st.Bavail
	if unix.Geteuid() == 0 {
		blocks = max(blocks, st.Bfree)
	}
	bytes = int64(blocks) * st.Frsize
	return bytes, bytes >= 0
}

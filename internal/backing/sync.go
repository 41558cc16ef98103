package backing

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"
)

// SyncDir makes the names in the open directory fd durable.
func (t Traits) SyncDir(fd int) error {
	err := uninterrupted(func() error { return unix.Fsync(fd) })
	if t.Mergerfs {
		for _, path := range branchPaths(fd) {
			// A branch that this process cannot reach is left to its own filesystem's timer.
			if branch, openErr := unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); openErr == nil {
				err = errors.Join(err, Traits{}.SyncDir(branch))
				closeFD(branch)
			}
		}
	}
	return err
}

// branchPaths lists where mergerfs keeps a directory. It is empty if mergerfs has extended attributes turned off.
func branchPaths(fd int) []string {
	const largestAttribute = 64 << 10
	paths := make([]byte, largestAttribute)
	length, _ := unix.Fgetxattr(fd, "user.mergerfs.allpaths", paths)
	return strings.FieldsFunc(string(paths[:max(length, 0)]), func(c rune) bool { return c == 0 })
}

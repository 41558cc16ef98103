package backing

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// StartWriteback is a hint.
func (f File) StartWriteback() { _ = unix.SyncFileRange(f.fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE) }

// Sync makes a file's content durable, and with metadata its times and mode.
func (f File) Sync(metadata bool) error {
	return Uninterrupted(func() error { return f.calls.Sync(f.fd, metadata) })
}

// Flush hands over what a network filesystem holds back until a close.
func (f File) Flush() error {
	other, err := f.Duplicate()
	if err != nil {
		return f.Sync(false)
	}
	if err := unix.Close(other.fd); !errors.Is(err, unix.EINTR) {
		return err
	}
	return f.Sync(false)
}

// SyncDir makes the names in the directory durable.
func (f File) SyncDir() error {
	err := f.Sync(true)
	if !f.quirks.HasBranches {
		return err
	}
	paths := make([]byte, MaxXattr)
	length, _ := f.GetXattr("user.mergerfs.allpaths", paths) // it may have extended attributes turned off
	for path := range strings.FieldsFuncSeq(string(paths[:length]), func(c rune) bool { return c == 0 }) {
		// A branch that this process cannot reach is left to its own filesystem's timer.
		if branch, openErr := f.Open(path, unix.O_RDONLY|unix.O_DIRECTORY); openErr == nil {
			err = errors.Join(err, branch.Sync(true))
			branch.Close()
		}
	}
	return err
}

// SyncEntry syncs a file or directory that was changed through other descriptors, whose users still hear
// of a failure. reopen opens it with some flags. Where the Volume SyncsAsAWhole, it syncs all of that.
func (v *Volume) SyncEntry(isDir bool, reopen func(flags int) (File, error)) error {
	flags := unix.O_RDONLY
	if v.quirks.SyncNeedsWriter && !isDir {
		flags = unix.O_RDWR
	}
	f, err := reopen(flags)
	if err != nil {
		return err
	}
	defer f.Close()
	switch {
	case v.SyncsAsAWhole():
		return f.SyncVolume()
	case isDir:
		return f.SyncDir()
	}
	return f.Sync(true)
}

// SyncVolume does not reach the filesystems that are mounted inside this one.
func (f File) SyncVolume() error {
	if err := f.calls.Syncfs(f.fd); err != nil {
		return fmt.Errorf("syncing the backing filesystem: %w", err)
	}
	return nil
}

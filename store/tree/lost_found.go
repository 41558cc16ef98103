package tree

import (
	"errors"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// isClosedLostFound recognises the directory that mkfs makes, if this user cannot read it. It is no
// part of that user's tree. It lies at the top of a filesystem, or of a tree that root copied from one.
func (t *treeRoot) isClosedLostFound(e entry) bool {
	if !e.isDir() || e.stat.Uid != 0 || path.Base(e.path) != "lost+found" {
		return false
	}
	if parent := backing.Parent(e.path); parent != "." && !t.isMountPoint(parent) {
		return false
	}
	_, err := t.Names(e.path)
	return errors.Is(err, os.ErrPermission)
}

func (t *treeRoot) isMountPoint(name string) bool {
	st, err := t.Statx(name)
	return err == nil && st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

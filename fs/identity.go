package fs

import (
	"bytes"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Which node a backing entry is. On a solid filesystem the inode number says.
// Elsewhere the name does, and two names share a node only if the kernel vouches
// that they are one file. Two nodes may then be one file after all; twins.go
// finds that out before it can do harm.

// identify counts one lookup of the entry l, whose attributes are st.
func (fs *filesystem) identify(l link, dirFD int, st *unix.Stat_t) *node {
	traits := l.dir.Traits
	if st.Mode&unix.S_IFMT == unix.S_IFDIR && st.Dev != l.dir.device {
		if known := fs.nodes.child(l); known != nil && known.device == st.Dev {
			traits = known.Traits
		} else {
			traits = backing.Examine(dirFD, l.name, fs.writable.Load())
		}
	}
	var same *node
	if !traits.Solid {
		if same = fs.nodes.suspect(l, st); same != nil && !fs.isAt(same, dirFD, l.name) {
			same = nil
		}
	}
	return fs.nodes.remember(l, st, traits, same)
}

// suspect returns a node that has the number of st under another name, or nil.
func (t *nodeTable) suspect(l link, st *unix.Stat_t) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	if named := l.dir.children[l.name]; named != nil && named.ways[named.wayAt(l)].number == numberOf(st) {
		return nil
	}
	return t.numbered(st)
}

func (t *nodeTable) numbered(st *unix.Stat_t) *node {
	if n := t.byNumber[numberOf(st)]; n != nil && n.kind == st.Mode&unix.S_IFMT {
		return n
	}
	return nil
}

// recognise returns the node of the file st, found at l, or nil if it has none.
func (t *nodeTable) recognise(l link, st *unix.Stat_t, traits backing.Traits) *node {
	if n := t.numbered(st); n != nil && n.Solid && traits.Solid {
		return n
	}
	if n := l.dir.children[l.name]; n != nil && t.isStill(n, n.ways[n.wayAt(l)], st) {
		return n
	}
	return nil
}

// isStill reports whether st, found at one of n's ways, is n.
func (t *nodeTable) isStill(n *node, w way, st *unix.Stat_t) bool {
	switch {
	case n.kind != st.Mode&unix.S_IFMT || n.device != st.Dev && n.kind == unix.S_IFDIR:
		return false
	case w.number == numberOf(st):
		return true
	}
	// Many filesystems number a file afresh once the kernel has dropped it, and overlayfs a
	// directory. That is not believed where a replacement is likely, could join two files in
	// one node, or could get past the check that the kernel made on the old attributes.
	return (!n.Solid || n.kind == unix.S_IFDIR) && !t.shared && len(n.ways) == 1 && (!t.guarded || n.access == accessOf(st))
}

// isAt reports whether the kernel takes n and an entry for one inode.
func (fs *filesystem) isAt(n *node, dirFD int, name string) (same bool) {
	_ = fs.with(n, func(fd int, _ *unix.Stat_t) error {
		ours, _, ourErr := unix.NameToHandleAt(fd, "", unix.AT_EMPTY_PATH)
		theirs, _, theirErr := unix.NameToHandleAt(dirFD, name, 0)
		if ourErr == nil && theirErr == nil {
			same = ours.Type() == theirs.Type() && bytes.Equal(ours.Bytes(), theirs.Bytes())
			return nil
		}
		// SMB has no handles. Its client tells files apart by number and time of birth.
		var a, b unix.Statx_t
		same = unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_INO|unix.STATX_BTIME, &a) == nil &&
			unix.Statx(dirFD, name, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_INO|unix.STATX_BTIME, &b) == nil &&
			a.Mask&b.Mask&unix.STATX_BTIME != 0 && a.Btime == b.Btime && a.Ino == b.Ino && !n.FUSE
		return nil
	}) // a node that cannot be reached is not the same
	return same
}

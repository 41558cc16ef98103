package fs

import (
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// The inode numbers that users see. Where the backing filesystem's change, a node keeps
// its own, so the filesystem may give that to another file. mv and cp would take the two for one.

// show picks the number of n, whose attributes are st. alone says that no other node is the same file.
func (t *nodeTable) show(n *node, st *unix.Stat_t, alone bool) {
	t.hide(n)
	isOther := func(other *node) bool { return other != nil && other != n && len(other.ways) > 0 }
	inode := st.Ino
	switch holder := t.byNumber[numberOf(st)]; {
	case n.Solid:
	case isOther(holder) && !alone:
		inode = holder.inode.Load() // if they are one file, cp must not empty it
	case isOther(holder) || isOther(t.byShown[numberOf(st)]):
		inode ^= n.id << 32
	}
	if n.inode.Store(inode); !n.Solid {
		t.byShown[n.shown()] = n
	}
}

func (t *nodeTable) hide(n *node) {
	if t.byShown[n.shown()] == n {
		delete(t.byShown, n.shown())
	}
}

func (n *node) shown() store.FileID { return store.FileID{Device: n.device, Inode: n.inode.Load()} }

// renumber follows a filesystem on which a file's number goes with its name.
func (t *nodeTable) renumber(l link, st *unix.Stat_t) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := l.dir.children[l.name]
	if n == nil {
		return
	}
	if st.Ino != n.inode.Load() {
		t.show(n, st, st.Nlink <= 1 || n.kind == unix.S_IFDIR)
	}
	t.saw(n, l, st)
}

package names

import (
	"math/bits"

	"golang.org/x/sys/unix"
)

// The inode numbers that users see. Where the backing filesystem's change, a node keeps
// its own, so the filesystem may give that to another file. mv and cp would take the two for one.

// InodeNumber is the backing one of an entry of dir, so it lasts across mounts.
// A filesystem that is mounted inside the backing directory gets its own range.
func (t *Table) InodeNumber(dir *Node, inode uint64) uint64 {
	return inode ^ bits.Reverse64(dir.Device^t.root.Device)
}

// Present gives st, which is n's, the inode number and link count that users see.
func (t *Table) Present(n *Node, st *unix.Stat_t) {
	st.Ino = t.InodeNumber(n, n.inode.Load())
	if made := n.linksMade.Load(); made > 0 && !t.config.Shared {
		raise(&st.Nlink, made+1)
	}
}

// raise hides that the field's width differs between processors.
func raise[T uint32 | uint64](count *T, least int32) { *count = max(*count, T(least)) }

// The rest is called under mu.

// assignInode picks the number of n, whose attributes are st. alone says that no other node is the same file.
func (t *Table) assignInode(n *Node, st *unix.Stat_t, alone bool) {
	if n.Volume.IsSolid() {
		n.inode.Store(t.unshown(numberOf(st)))
		return
	}
	t.releaseInode(n)
	isOther := func(other *Node) bool { return other != nil && other != n && len(other.names) > 0 }
	switch holder := t.byNumber[numberOf(st)]; {
	case isOther(holder) && !alone:
		n.inode.Store(holder.inode.Load()) // if they are one file, cp must not empty it
	case isOther(holder) || isOther(t.byShown[numberOf(st)]):
		n.inode.Store(st.Ino ^ n.ID<<32)
	default:
		n.inode.Store(st.Ino)
	}
	t.byShown[n.shown()] = n
}

// unshown is the number for a file on a solid filesystem: its own, unless a file that was archived has kept that.
func (t *Table) unshown(own number) uint64 {
	for t.byShown[own] != nil {
		own.inode += 1 << 40
	}
	return own.inode
}

func (t *Table) releaseInode(n *Node) {
	if t.byShown[n.shown()] == n {
		delete(t.byShown, n.shown())
	}
}

func (n *Node) shown() number { return number{n.Device, n.inode.Load()} }

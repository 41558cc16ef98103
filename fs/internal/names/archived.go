package names

import (
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// A node stays the same while its file moves into an archive and out again, and so does the number that users see.
// While it is archived, its names lead to no backing file.

// ArchivedID is an inode of the archive that the directory Top holds.
type ArchivedID struct {
	Top   *Node
	Inode uint64
}

// archivedAt is where an archived node is.
type archivedAt struct {
	ArchivedID
	// copyPath, unless it is empty, leads from Top to a backing file that stands for it.
	copyPath string
}

// Archived returns the node of an archived inode, or nil.
func (t *Table) Archived(id ArchivedID) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byArchived[id]
}

// LookUpArchived counts one lookup of the inode that is archived at l. A new node shows this number.
// If it has a copy, st describes that. It returns nil if the node is of another kind, as in a forged archive.
func (t *Table) LookUpArchived(l Link, id ArchivedID, kind uint32, shown uint64, st *unix.Stat_t) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.byArchived[id]
	if n == nil && st != nil && id.Top.Volume.IsSolid() {
		n = t.numbered(st) // it may have been found by a loose name
	}
	if n == nil {
		n = t.newNode(&unix.Stat_t{Dev: id.Top.Device, Mode: kind}, id.Top.Volume, false)
		n.inode.Store(shown)
	} else if n.Kind != kind {
		return nil
	}
	if n.archived == nil {
		n.archived, t.byArchived[id] = &archivedAt{ArchivedID: id}, n
	}
	n.lookups++
	t.addName(n, entry{Link: l})
	return n
}

// MoveIn records that n is now archived, and reports false if another node is that inode. n then loses its names.
func (t *Table) MoveIn(n *Node, id ArchivedID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if other := t.byArchived[id]; n.retired || other != nil && other != n {
		t.dropNames(n)
		return false
	}
	if n.archived == nil {
		n.archived, t.byArchived[id] = &archivedAt{ArchivedID: id}, n
	}
	n.linksMade.Store(0)
	// The filesystem may now give its number to another file.
	t.byShown[n.shown()] = n
	return true
}

// SetCopy says which path from the archive's top leads to an archived node's backing file, if any.
func (t *Table) SetCopy(n *Node, path string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n.archived == nil {
		return
	}
	if n.archived.copyPath = path; path == "" {
		t.unlist(n)
		n.number = number{}
		t.takePin(n).Close()
	}
}

// MoveOut records that n's names lead to a backing file again.
func (t *Table) MoveOut(n *Node) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forgetArchived(n)
	for i := range n.names {
		n.names[i].number = n.number
	}
}

// forgetArchived is called under mu.
func (t *Table) forgetArchived(n *Node) {
	if n.archived != nil {
		delete(t.byArchived, n.archived.ArchivedID)
		n.archived = nil
	}
}

// copyRoutes is routes for an archived node.
func (n *Node) copyRoutes() (routes []route) {
	if n.archived.copyPath == "" {
		return nil
	}
	for _, r := range n.archived.Top.routes() {
		routes = append(routes, route{path: backing.Join(r.path, n.archived.copyPath)})
	}
	return routes
}

// RemovedArchived and RenamedArchived follow the edits that do so.
func (t *Table) RemovedArchived(l Link) { t.removed(l, pin{}) }

// RenamedArchived takes the name to from any node that had it, unless the two are exchanged.
func (t *Table) RenamedArchived(from, to Link, exchange bool) { t.renamed(from, to, exchange) }

// Find returns the node that has a path from top, or else the one that st describes, or nil.
func (t *Table) Find(top *Node, path string, st *unix.Stat_t) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.numbered(st); n != nil && n.Volume.IsSolid() {
		return n
	}
	n := top
	for name := range strings.SplitSeq(path, "/") {
		if name != "." && n != nil {
			n = n.children[name]
		}
	}
	if n == nil || n.Kind != kindOf(st) {
		return nil
	}
	return n
}

// PathFrom returns one of n's paths from top, or "" if it has none.
func (t *Table) PathFrom(top, n *Node) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n == top {
		return "."
	} else if routes := n.routesFrom(top.ID); len(routes) > 0 {
		return routes[len(routes)-1].path
	}
	return ""
}

// HasHiddenLinks reports whether the mount has given n more names than the filesystem counts in st.
func (n *Node) HasHiddenLinks(st *unix.Stat_t) bool {
	return uint64(n.linksMade.Load()) >= uint64(st.Nlink)
}

// ShownAt is the inode number that users see for a name, whose own is inode: its node's, if it has one.
func (t *Table) ShownAt(l Link, inode uint64) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := l.Dir.children[l.Name]; n != nil {
		inode = n.inode.Load()
	} else if l.Dir.Volume.IsSolid() {
		inode = t.unshown(number{l.Dir.Device, inode})
	}
	return t.InodeNumber(l.Dir, inode)
}

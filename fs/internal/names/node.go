// Package names knows each backing file that the kernel knows: its node, its recent names, and the inode number
// that users see. It follows renames and removals, and opens a node by one of its names. It knows no open file.
//
// Locks, in the order they are taken:
//
//	Node.entries  of a directory: shared to look up an entry; exclusive to remove or move one
//	Table.mu      the table, and every node's names
//
// Table.mu is never held across a backing call that can wait, so one that hangs holds up only the paths that it changes.
package names

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// RootID is the node of the backing directory.
const RootID = 1

// Link is a name in a directory.
type Link struct {
	Dir  *Node
	Name string
}

// entry is a Link, and the inode number last seen at it. That number is a hint:
// it may change, differ between a file's names, or be another file's too.
type entry struct {
	Link
	number number
}

type number struct{ device, inode uint64 }

// access is what the kernel checks a caller's rights against.
type access struct{ mode, uid, gid uint32 }

func numberOf(st *unix.Stat_t) number { return number{st.Dev, st.Ino} }
func accessOf(st *unix.Stat_t) access { return access{st.Mode, st.Uid, st.Gid} }
func kindOf(st *unix.Stat_t) uint32   { return st.Mode & unix.S_IFMT }

// Node holds no descriptor unless it has lost its names, so their number is not limited by ulimit.
type Node struct {
	ID     uint64
	Volume *backing.Volume
	Device uint64
	Kind   uint32 // the type bits of its mode
	// MadeHere says that the mount made it, so that no other program can still be copying it in.
	MadeHere bool

	inode     atomic.Uint64 // the number that users see; only a rename changes it
	wasLinked atomic.Bool   // it has had several names
	// linksMade counts the names that the mount has added. Where the filesystem does not count
	// them, the kernel would take the file for deleted when it loses one.
	linksMade atomic.Int32

	entries sync.RWMutex

	// Guarded by Table.mu.
	lookups  uint64
	names    []entry // the newest last
	children map[string]*Node
	number   number // under which the table lists it
	access   access
	retired  bool
	archived *archivedAt // nil while it is loose
	// mergedInto has taken its names. Requests that were on their way to this node still reach the file by them.
	mergedInto *Node
	holds      int          // reasons to keep it, while it has a name, after the kernel has forgotten it
	pin        backing.File // outlives the last name
	movedAt    uint64       // the table's count of moves when it last lost a name, or moving
}

// IsDir reports a directory.
func (n *Node) IsDir() bool { return n.Kind == unix.S_IFDIR }

// IsRegular reports a file that has content.
func (n *Node) IsRegular() bool { return n.Kind == unix.S_IFREG }

// MayHaveUnknownNames is false for a file that the mount has made and never linked.
func (n *Node) MayHaveUnknownNames() bool { return !n.MadeHere || n.wasLinked.Load() }

// Stat fills st from a descriptor of the node.
func (n *Node) Stat(file backing.File, st *unix.Stat_t) error {
	if n.wasLinked.Load() {
		return file.StatLinked(st)
	}
	return file.Stat(st)
}

// The rest is called under Table.mu.

func (n *Node) parent() *Node {
	if len(n.names) == 0 {
		return nil
	}
	return n.names[0].Dir
}

func (n *Node) indexOf(l Link) int {
	return slices.IndexFunc(n.names, func(e entry) bool { return e.Link == l })
}

// route is an entry with its path from the root.
type route struct {
	entry
	path string
}

// routes lists the paths of the node's backing file, oldest first.
func (n *Node) routes() []route {
	switch {
	case n.ID == RootID:
		return []route{{path: "."}}
	case n.archived != nil:
		return n.copyRoutes()
	}
	return n.routesFrom(RootID)
}

// routesFrom lists the paths of its names, from the directory with this ID.
func (n *Node) routesFrom(top uint64) (routes []route) {
	for _, e := range n.names {
		elements, dir := []string{e.Name}, e.Dir
		for ; dir.ID != top && len(dir.names) > 0; dir = dir.parent() {
			elements = append(elements, dir.names[0].Name)
		}
		if dir.ID == top {
			slices.Reverse(elements)
			routes = append(routes, route{e, strings.Join(elements, "/")})
		}
	}
	return routes
}

// lastMove is the latest movedAt of the node and all above it.
func (n *Node) lastMove() uint64 {
	last := n.movedAt
	if n.archived != nil {
		last = max(last, n.archived.Top.lastMove())
	}
	for _, e := range n.names {
		for dir := e.Dir; dir != nil; dir = dir.parent() {
			last = max(last, dir.movedAt)
		}
	}
	return last
}

func (n *Node) isUnder(dir *Node) bool {
	return slices.ContainsFunc(n.names, func(e entry) bool { return e.Dir == dir || e.Dir.isUnder(dir) })
}

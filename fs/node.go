package fs

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/kernel"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

const noFD = -1

// link is one name of a node.
type link struct {
	dir  *node
	name string
}

// way is a link, and the inode number last seen at it. That number is a hint:
// it may change, differ between a file's names, or be another file's too.
type way struct {
	link
	number store.FileID
}

// access is what the kernel checks a caller's rights against.
type access struct{ mode, uid, gid uint32 }

func numberOf(st *unix.Stat_t) store.FileID { return store.FileID{Device: st.Dev, Inode: st.Ino} }
func accessOf(st *unix.Stat_t) access       { return access{st.Mode, st.Uid, st.Gid} }

// node is a backing file that the kernel knows. It holds no descriptor unless
// it is open or has lost its names, so their number is not limited by ulimit.
type node struct {
	id     uint64
	device uint64
	kind   uint32 // the type bits of its mode
	backing.Traits
	setID atomic.Bool   // whether it had set-id bits when last seen
	inode atomic.Uint64 // the number that users see; only a rename changes it
	// madeHere says that no other program can still be copying it in.
	madeHere atomic.Bool
	// timeWasSet says that a user has chosen its modification time. rclone then keeps that time through later writes.
	timeWasSet atomic.Bool
	atime      atomic.Int64 // when last seen, in nanoseconds
	// linksMade counts the names that the mount has added. Where the filesystem does not count
	// them, the kernel would take the file for deleted when it loses one.
	linksMade atomic.Int32
	// wasLinked says that it has had several names. On FUSE, the kernel caches attributes for each.
	wasLinked atomic.Bool
	twinLock  atomic.Pointer[backing.TwinLock] // of its writer
	rewrite   atomic.Pointer[rewrite]
	// adjusting counts the changes of attributes under way, which a rewrite would undo.
	adjusting atomic.Int32

	// Guarded by nodeTable.mu.
	lookups  uint64
	ways     []way // the newest last
	children map[string]*node
	number   store.FileID // under which the table lists it
	access   access
	holds    int    // reasons to keep it, while it has a name, after the kernel has forgotten it
	pin      int    // an O_PATH descriptor that outlives the last name
	movedAt  uint64 // the table's count of moves when it last lost a name, or moving

	entries sync.RWMutex // of a directory: shared to look one up, exclusive to remove or move one
	openMu  sync.Mutex
	mu      sync.Mutex
	open    *openFile // set under both locks
	probed  *probed
	listed  *listing
	// bareUntil is how long a regular file is taken to have no extended attributes.
	bareUntil time.Duration
	cached    kernel.File
}

func (n *node) parent() *node {
	if len(n.ways) == 0 {
		return nil
	}
	return n.ways[0].dir
}

func (n *node) wayAt(l link) int {
	return slices.IndexFunc(n.ways, func(w way) bool { return w.link == l })
}

// route is a way with its path from the root.
type route struct {
	way
	path string
}

// routes lists the node's paths, oldest first. The caller holds nodeTable.mu.
func (n *node) routes() (routes []route) {
	if n.id == fuse.FUSE_ROOT_ID {
		return []route{{path: "."}}
	}
	for _, w := range n.ways {
		names, dir := []string{w.name}, w.dir
		for ; len(dir.ways) > 0; dir = dir.parent() {
			names = append(names, dir.ways[0].name)
		}
		if dir.id == fuse.FUSE_ROOT_ID {
			slices.Reverse(names)
			routes = append(routes, route{w, strings.Join(names, "/")})
		}
	}
	return routes
}

// lastMove is the latest movedAt of the node and all above it. The caller holds nodeTable.mu.
func (n *node) lastMove() uint64 {
	last := n.movedAt
	for _, w := range n.ways {
		for dir := w.dir; dir != nil; dir = dir.parent() {
			last = max(last, dir.movedAt)
		}
	}
	return last
}

// isUnder reports whether dir is above one of the node's names. The caller holds nodeTable.mu.
func (n *node) isUnder(dir *node) bool {
	return slices.ContainsFunc(n.ways, func(w way) bool { return w.dir == dir || w.dir.isUnder(dir) })
}

func (n *node) opened() *openFile {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.open
}

// hasWriter is called under either of the node's locks.
func (n *node) hasWriter() bool { return n.open != nil && n.open.writers > 0 }

// isOpenAs reports whether fd is the one that the node's I/O goes through. The caller holds either of its locks.
func (n *node) isOpenAs(fd int) bool { return n.open != nil && n.open.fd == fd }

// isOnlyName reports that the file has no hard link that we do not know of: we made it, and never linked it.
func (n *node) isOnlyName() bool { return n.madeHere.Load() && !n.wasLinked.Load() }

func (n *node) hasLostName() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.open != nil && n.open.lostName
}

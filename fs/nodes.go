package fs

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

const (
	// maxLinks is how many of a file's hard links are remembered. Any one will do to reach it.
	maxLinks = 16
	noFD     = -1
)

// link is one name of a node.
type link struct {
	dir  *node
	name string
}

// node is a backing inode that the kernel knows. It holds no descriptor unless
// it is open or has lost its names, so their number is not limited by ulimit.
type node struct {
	id     uint64
	fileID store.FileID
	kind   uint32      // the type bits of its mode
	setID  atomic.Bool // whether it had set-id bits when last seen

	// Guarded by nodeTable.mu.
	lookups uint64
	links   []link // the newest last
	pin     int    // an O_PATH descriptor that outlives the last name

	openMu sync.Mutex
	mu     sync.Mutex
	open   *openFile // set under both locks
	probed *probed
}

// nodeTable finds nodes by the kernel's number and by backing inode.
type nodeTable struct {
	mu       sync.Mutex
	byID     map[uint64]*node
	byFileID map[store.FileID]*node
	lastID   uint64
	pins     int
	lastPin  time.Time
	// onGrowth hears of the node count now and then, to size the memory limit.
	onGrowth func(nodes int)
}

func fileIDOf(st *unix.Stat_t) store.FileID { return store.FileID{Device: st.Dev, Inode: st.Ino} }

func (n *node) is(st *unix.Stat_t) bool {
	return n.fileID == fileIDOf(st) && n.kind == st.Mode&unix.S_IFMT
}

func newNodeTable(root *unix.Stat_t, onGrowth func(int)) *nodeTable {
	t := &nodeTable{byID: map[uint64]*node{}, byFileID: map[store.FileID]*node{}, onGrowth: onGrowth}
	t.remember(link{}, root, true)
	return t
}

func (t *nodeTable) get(id uint64) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byID[id]
}

// remember counts one lookup of the inode st, found at l. An inode that was
// just created gets a new node, even if an old one had its number.
func (t *nodeTable) remember(l link, st *unix.Stat_t, created bool) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.byFileID[fileIDOf(st)]
	if n != nil && (created || !n.is(st)) {
		n.links, n = nil, nil
	}
	if n == nil {
		t.lastID++
		n = &node{id: t.lastID, fileID: fileIDOf(st), kind: st.Mode & unix.S_IFMT, pin: noFD}
		t.byID[n.id], t.byFileID[n.fileID] = n, n
		if n.id%1024 == fuse.FUSE_ROOT_ID {
			t.onGrowth(len(t.byID))
		}
	}
	n.lookups++
	t.addLink(n, l)
	return n
}

func (t *nodeTable) addLink(n *node, l link) {
	if l.dir == nil || slices.Contains(n.links, l) {
		return
	}
	if n.kind == unix.S_IFDIR {
		// After moves behind our back, what we know of the parents could form a loop.
		for above := l.dir; above != nil; above = above.parent() {
			if above == n {
				return
			}
		}
		n.links = n.links[:0]
	}
	if len(n.links) == maxLinks {
		n.links = slices.Delete(n.links, 0, 1)
	}
	n.links = append(n.links, l)
	if n.pin != noFD {
		closeFD(n.pin)
		n.pin = noFD
		t.pins--
	}
}

func (n *node) parent() *node {
	if len(n.links) == 0 {
		return nil
	}
	return n.links[0].dir
}

// move records that the inode st went from one name to another. With no new
// name, it takes over pin, and keeps it if it has no other way to the inode.
func (t *nodeTable) move(st *unix.Stat_t, from, to link, pin int) {
	t.mu.Lock()
	if n := t.byFileID[fileIDOf(st)]; n != nil {
		n.links = slices.DeleteFunc(n.links, func(l link) bool { return l == from })
		t.addLink(n, to)
		if pin != noFD && n.pin == noFD && (len(n.links) == 0 || st.Nlink <= 1) {
			n.links, n.pin, pin = nil, pin, noFD
			t.pins++
			t.lastPin = time.Now()
		}
	}
	t.mu.Unlock()
	closeFD(pin)
}

func (t *nodeTable) forget(id, lookups uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.byID[id]
	if n == nil || id == fuse.FUSE_ROOT_ID {
		return
	}
	if n.lookups -= min(lookups, n.lookups); n.lookups > 0 {
		return
	}
	delete(t.byID, id)
	if t.byFileID[n.fileID] == n {
		delete(t.byFileID, n.fileID)
	}
	if pin := n.pin; pin != noFD {
		// This close deletes the file, which can take a while.
		n.pin = noFD
		t.mu.Unlock()
		closeFD(pin)
		t.mu.Lock()
		t.pins--
	}
}

// awaitDeletions gives the kernel a moment to forget the files just deleted,
// whose space comes back only then. It reports whether there were any.
func (t *nodeTable) awaitDeletions() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	deadline := t.lastPin.Add(250 * time.Millisecond)
	recent := time.Now().Before(deadline)
	for t.pins > 0 && time.Now().Before(deadline) {
		t.mu.Unlock()
		time.Sleep(time.Millisecond)
		t.mu.Lock()
	}
	return recent
}

// ways returns a node's paths from the root, newest first, or a copy of its pin.
func (t *nodeTable) ways(n *node) (paths []string, pin int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n.pin != noFD {
		pin, err = unix.FcntlInt(uintptr(n.pin), unix.F_DUPFD_CLOEXEC, 0)
		return nil, pin, err
	}
	return n.paths(), noFD, nil
}

func (n *node) paths() (paths []string) {
	if n.id == fuse.FUSE_ROOT_ID {
		return []string{"."}
	}
	for _, l := range slices.Backward(n.links) {
		names := []string{l.name}
		for ; len(l.dir.links) > 0; l = l.dir.links[0] {
			names = append(names, l.dir.links[0].name)
		}
		if l.dir.id == fuse.FUSE_ROOT_ID {
			slices.Reverse(names)
			paths = append(paths, strings.Join(names, "/"))
		}
	}
	return paths
}

// describe names a node for a log line or a rule.
func (t *nodeTable) describe(n *node) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if paths := n.paths(); len(paths) > 0 {
		return paths[0]
	}
	return fmt.Sprintf("(nameless inode %d)", n.fileID.Inode)
}

func (t *nodeTable) closePins() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, n := range t.byID {
		closeFD(n.pin)
		n.pin = noFD
	}
}

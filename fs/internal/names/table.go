package names

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// maxNames is how many of a file's hard links are remembered. Any one will do to reach it.
const maxNames = 16

// Config sets up a Table.
type Config struct {
	// Shared says that others move and replace entries; Guarded, that the kernel's checks keep users apart.
	Shared, Guarded bool
	// MayWrite says whether a filesystem that is mounted inside may be tried by writing.
	MayWrite func() bool
	// Added and Retired hear of each node, under Table.mu.
	Added, Retired func(*Node)
}

// Table finds nodes by name and by backing inode number.
type Table struct {
	config   Config
	dir      backing.File
	root     *Node
	deleting chan struct{} // holds a token for each deletion under way

	mu         sync.Mutex
	byNumber   map[number]*Node
	byShown    map[number]*Node // those that are not solid or have been archived, by the number that users see
	byArchived map[ArchivedID]*Node
	lastID     uint64
	moves      uint64
	moved      sync.Cond
	pinned     map[*Node]bool
	lastPin    time.Time
}

// New takes the backing directory and its attributes.
func New(dir backing.File, st *unix.Stat_t, config Config) *Table {
	t := &Table{
		config: config, dir: dir, deleting: make(chan struct{}, maxDeleting),
		byNumber: map[number]*Node{}, byShown: map[number]*Node{}, byArchived: map[ArchivedID]*Node{}, pinned: map[*Node]bool{},
	}
	t.moved.L = &t.mu
	t.root = t.AddNew(Link{}, dir.Volume, st)
	return t
}

// Child returns the node that has a name, or nil.
func (t *Table) Child(l Link) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return l.Dir.children[l.Name]
}

// Parent returns the directory of one of n's names, or nil.
func (t *Table) Parent(n *Node) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return n.parent()
}

// TopOf returns the highest directory of the filesystem that n lies on.
func (t *Table) TopOf(n *Node) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	for n.parent() != nil && n.parent().Volume == n.Volume {
		n = n.parent()
	}
	return n
}

// IsUnder reports whether dir is above one of n's names.
func (t *Table) IsUnder(n, dir *Node) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return n.isUnder(dir)
}

// Path names a node for a log line or a rule.
func (t *Table) Path(n *Node) string {
	if path := t.PathFrom(t.root, n); path != "" {
		return path
	}
	return fmt.Sprintf("(nameless inode %d)", n.inode.Load())
}

// Hold keeps a node, while it has a name, after the kernel has forgotten it.
func (t *Table) Hold(n *Node) (release func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n.holds++
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		n.holds--
		t.retireIfUnused(n)
	}
}

// Forget takes back some of the lookups that were counted for n.
func (t *Table) Forget(n *Node, lookups uint64) {
	var pin backing.File
	t.mu.Lock()
	if n != t.root {
		n.lookups -= min(lookups, n.lookups)
	}
	if n.lookups == 0 {
		t.retireIfUnused(n)
		pin = t.takePin(n)
	}
	t.mu.Unlock()
	t.deleteInBackground(pin)
}

// The rest is called under mu.

func (t *Table) newNode(st *unix.Stat_t, volume *backing.Volume, madeHere bool) *Node {
	t.lastID++
	n := &Node{ID: t.lastID, Volume: volume, Device: st.Dev, Kind: kindOf(st), MadeHere: madeHere}
	t.config.Added(n)
	return n
}

// saw records that n was found at l, looking like st.
func (t *Table) saw(n *Node, l Link, st *unix.Stat_t) {
	t.list(n, st)
	t.addName(n, entry{l, n.number})
}

func (t *Table) list(n *Node, st *unix.Stat_t) {
	if number := numberOf(st); number != n.number {
		t.unlist(n)
		n.number, t.byNumber[number] = number, n
	}
	n.access = accessOf(st)
}

func (t *Table) unlist(n *Node) {
	if t.byNumber[n.number] == n {
		delete(t.byNumber, n.number)
	}
}

func (t *Table) addName(n *Node, e entry) {
	if i := n.indexOf(e.Link); i >= 0 {
		n.names[i] = e
		return
	}
	// After moves behind our back, what we know of the parents could form a loop.
	if e.Dir == nil || n.IsDir() && (e.Dir == n || e.Dir.isUnder(n)) {
		return
	}
	if e.Dir.children == nil {
		e.Dir.children = map[string]*Node{}
	}
	if former := e.Dir.children[e.Name]; former != nil {
		former.names = slices.DeleteFunc(former.names, func(old entry) bool { return old.Link == e.Link })
	}
	e.Dir.children[e.Name], n.names = n, append(n.names, e)
	if len(n.names) > 1 && !n.IsDir() {
		n.wasLinked.Store(true)
	}
	if len(n.names) > maxNames || n.IsDir() && len(n.names) > 1 {
		t.dropName(n.names[0].Link)
	}
	t.takePin(n).Close() // that deletes nothing, now that the file has a name
}

// dropName takes a name from the node that has it.
func (t *Table) dropName(l Link) {
	if n := l.Dir.children[l.Name]; n != nil {
		n.names = slices.DeleteFunc(n.names, func(e entry) bool { return e.Link == l })
		delete(l.Dir.children, l.Name)
		t.retireIfUnused(l.Dir)
	}
}

func (t *Table) dropNames(n *Node) {
	for len(n.names) > 0 {
		t.dropName(n.names[0].Link)
	}
}

// retireIfUnused drops a node that neither the kernel nor a path to another node needs.
func (t *Table) retireIfUnused(n *Node) {
	if !n.retired && n.lookups == 0 && len(n.children) == 0 && (n.holds == 0 || len(n.names) == 0) {
		n.retired = true
		t.config.Retired(n)
		t.unlist(n)
		t.releaseInode(n)
		t.forgetArchived(n)
		t.dropNames(n)
	}
}

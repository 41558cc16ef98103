package fs

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/kernel"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// maxWays is how many of a file's hard links are remembered. Any one will do to reach it.
const maxWays = 16

// maxDeleting is how many files may be deleted at once.
const maxDeleting = 4

// nodeTable finds nodes by the kernel's number, by name and by backing inode number.
type nodeTable struct {
	// shared says that others move and replace entries; guarded, that the kernel's checks keep users apart.
	shared, guarded bool
	// onGrowth hears of the node count now and then, to size the memory limit.
	onGrowth func(nodes int)
	deleting chan struct{} // holds a token for each deletion under way
	cache    kernel.Cache

	mu       sync.Mutex
	byID     map[uint64]*node
	byNumber map[store.FileID]*node
	byShown  map[store.FileID]*node // those that are not solid, by the number that users see
	lastID   uint64
	moves    uint64
	moved    sync.Cond
	pins     int
	lastPin  time.Time
}

func newNodeTable(root *unix.Stat_t, traits backing.Traits, options *Options, onGrowth func(int)) *nodeTable {
	t := &nodeTable{
		shared: options.Shared, guarded: options.AllowOther, onGrowth: onGrowth, deleting: make(chan struct{}, maxDeleting),
		byID: map[uint64]*node{}, byNumber: map[store.FileID]*node{}, byShown: map[store.FileID]*node{},
	}
	t.moved.L, t.cache.Shared = &t.mu, options.Shared
	t.create(link{}, root, traits)
	return t
}

func (t *nodeTable) get(id uint64) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byID[id]
}

// child returns the node that has a name, or nil.
func (t *nodeTable) child(l link) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return l.dir.children[l.name]
}

// create counts the first lookup of a file that was just made at l, whatever had its name or number.
func (t *nodeTable) create(l link, st *unix.Stat_t, traits backing.Traits) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.newNode(st, traits)
	n.madeHere.Store(true)
	if reused := t.byNumber[numberOf(st)]; reused != nil && reused.Solid && traits.Solid {
		t.dropWays(reused)
	}
	t.show(n, st, true)
	return t.count(n, l, st)
}

// remember counts one lookup of the file st, found at l. If same is not nil, it is known to be that node.
func (t *nodeTable) remember(l link, st *unix.Stat_t, traits backing.Traits, same *node) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	if same == nil || t.byID[same.id] != same {
		if same = t.recognise(l, st, traits); same == nil {
			same = t.newNode(st, traits)
			t.show(same, st, false)
		}
	}
	return t.count(same, l, st)
}

func (t *nodeTable) newNode(st *unix.Stat_t, traits backing.Traits) *node {
	t.lastID++
	n := &node{id: t.lastID, device: st.Dev, kind: st.Mode & unix.S_IFMT, Traits: traits, pin: noFD}
	n.cached.Init(&t.cache, n.id)
	if t.byID[n.id] = n; n.id%1024 == fuse.FUSE_ROOT_ID {
		t.onGrowth(len(t.byID))
	}
	return n
}

func (t *nodeTable) count(n *node, l link, st *unix.Stat_t) *node {
	n.lookups++
	t.saw(n, l, st)
	return n
}

// saw records that n was found at l, looking like st.
func (t *nodeTable) saw(n *node, l link, st *unix.Stat_t) {
	if number := numberOf(st); number != n.number {
		t.unlist(n)
		n.number, t.byNumber[number] = number, n
	}
	n.access = accessOf(st)
	t.addWay(n, way{l, n.number})
}

func (t *nodeTable) unlist(n *node) {
	if t.byNumber[n.number] == n {
		delete(t.byNumber, n.number)
	}
}

func (t *nodeTable) addWay(n *node, w way) {
	if i := n.wayAt(w.link); i >= 0 {
		n.ways[i] = w
		return
	}
	// After moves behind our back, what we know of the parents could form a loop.
	for above := w.dir; above != nil && n.kind == unix.S_IFDIR; above = above.parent() {
		if above == n {
			return
		}
	}
	if w.dir == nil {
		return
	}
	if w.dir.children == nil {
		w.dir.children = map[string]*node{}
	}
	if former := w.dir.children[w.name]; former != nil {
		former.ways = slices.DeleteFunc(former.ways, func(old way) bool { return old.link == w.link })
	}
	w.dir.children[w.name], n.ways = n, append(n.ways, w)
	if len(n.ways) > 1 && n.kind != unix.S_IFDIR {
		n.wasLinked.Store(true)
	}
	if len(n.ways) > maxWays || n.kind == unix.S_IFDIR && len(n.ways) > 1 {
		t.dropWay(n.ways[0].link)
	}
	if n.pin != noFD {
		closeFD(n.pin)
		n.pin = noFD
		t.pins--
	}
}

// dropWay takes a name from the node that has it.
func (t *nodeTable) dropWay(l link) {
	if n := l.dir.children[l.name]; n != nil {
		n.ways = slices.DeleteFunc(n.ways, func(w way) bool { return w.link == l })
		delete(l.dir.children, l.name)
		t.retire(l.dir)
	}
}

func (t *nodeTable) dropWays(n *node) {
	for len(n.ways) > 0 {
		t.dropWay(n.ways[0].link)
	}
}

// retire drops a node that neither the kernel nor a path to another node needs.
func (t *nodeTable) retire(n *node) {
	if n.lookups == 0 && len(n.children) == 0 && (n.holds == 0 || len(n.ways) == 0) {
		delete(t.byID, n.id)
		t.unlist(n)
		t.hide(n)
		t.dropWays(n)
	}
}

// hold adds or takes away a reason to keep a node.
func (t *nodeTable) hold(n *node, change int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n.holds += change
	t.retire(n)
}

func (t *nodeTable) isUnder(n, dir *node) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return n.isUnder(dir)
}

func (t *nodeTable) parentOf(n *node) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return n.parent()
}

// topOf returns the highest directory of the filesystem that n lies on.
func (t *nodeTable) topOf(n *node) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	// On overlayfs, a file's device number is not its directory's.
	for n.parent() != nil && (n.kind != unix.S_IFDIR || n.parent().device == n.device) {
		n = n.parent()
	}
	return n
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
	if t.retire(n); n.pin != noFD {
		pin := n.pin
		n.pin = noFD
		t.mu.Unlock()
		t.deleteBehind(pin)
		t.mu.Lock()
	}
}

// deleteBehind closes a pin. That deletes the file, which can wait for the disk.
func (t *nodeTable) deleteBehind(pin int) {
	t.deleting <- struct{}{}
	go func() {
		closeFD(pin)
		t.mu.Lock()
		t.pins--
		t.mu.Unlock()
		<-t.deleting
	}()
}

// describe names a node for a log line or a rule.
func (t *nodeTable) describe(n *node) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if routes := n.routes(); len(routes) > 0 {
		return routes[len(routes)-1].path
	}
	return fmt.Sprintf("(nameless inode %d)", n.inode.Load())
}

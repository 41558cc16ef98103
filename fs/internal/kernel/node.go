package kernel

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"lz78fs/store"
)

// Node is what the kernel has of one file or directory.
type Node struct {
	cache *Cache
	id    uint64
	// doubtSince is when the kernel's size was last suspected to be wrong, or 0 if it is right.
	doubtSince atomic.Uint64
	// everDoubted is set for good, as a late answer to chmod can bring back the wrong size.
	everDoubted atomic.Bool
	// sizeAtLeast is a size that the kernel has and the file may lose, or 0.
	sizeAtLeast atomic.Int64

	writingBack sync.Mutex
	direct      *directWrite

	mu     sync.Mutex
	size   int64   // as last reported, or unreported
	pages  version // of the content that its pages show
	ctime  changeTime
	listed *listing
}

const unreported = -1

// version stands for one commit of a file.
type version uint64

const (
	noPages    version = 0
	mixedPages version = 1 // they may match no commit
	// archivedPages are those of an archived file, and so also of the copy that it gets.
	archivedPages version = 2
)

var seed = maphash.MakeSeed()

func versionOf(commit store.Info) version { return version(maphash.Comparable(seed, commit)) | 4 }

// Init makes n stand for a node that the kernel has not heard of yet.
func (n *Node) Init(cache *Cache, id uint64) { n.cache, n.id, n.size = cache, id, unreported }

// ReportSize comes with each answer that holds the size of a file with no writer.
func (n *Node) ReportSize(size int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reportSize(size)
}

func (n *Node) reportSize(size int64) {
	if n.size != size && n.size != unreported && !n.cache.Shared {
		n.doubt()
	}
	n.size = size
}

func (n *Node) doubt() {
	n.everDoubted.Store(true)
	n.doubtSince.Store(n.cache.clock.Add(1))
}

func (n *Node) sizeInDoubt() bool { return n.doubtSince.Load() != 0 }

// SyncPages makes the kernel's pages those of commit, and reports whether it may still have some.
// The file has no writer, and gets none meanwhile.
func (n *Node) SyncPages(commit store.Info) (cached bool) {
	return n.syncPages(versionOf(commit), commit.Size())
}

func (n *Node) syncPages(current version, size int64) (cached bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	cached = n.pages == current || n.pages == archivedPages
	switch {
	case n.pages != noPages && !cached:
		n.pages = current
		if !n.cache.Shared {
			n.sizeAtLeast.Store(n.size)
			defer n.sizeAtLeast.Store(0)
		}
		n.dropPages(0, 0)
	case n.size != size && n.size != unreported:
		n.cache.dropAttributes(n.id)
		fallthrough
	default:
		n.pages = current
	}
	n.reportSize(size)
	return cached
}

// dropPages is called under mu.
func (n *Node) dropPages(offset, length int64) {
	if !n.cache.dropPages(n.id, offset, length) {
		n.pages = mixedPages
	}
	n.renewDoubt()
}

// renewDoubt follows a notification, which may have overtaken the answer that held the right size.
func (n *Node) renewDoubt() {
	if n.sizeInDoubt() {
		n.doubt()
	}
}

// EndWriting follows the last writer, whose changes the kernel has seen. They have led to
// commit, unless the file was rolled back to it. The file gets no other writer meanwhile.
func (n *Node) EndWriting(commit store.Info, rolledBack bool) {
	defer n.sizeAtLeast.Store(0)
	n.mu.Lock()
	defer n.mu.Unlock()
	mixed := n.pages == mixedPages
	n.pages, n.size = versionOf(commit), commit.Size()
	if rolledBack {
		n.doubt()
	}
	if rolledBack || mixed {
		n.dropPages(0, 0)
	}
}

// Distrust follows a failed change that the kernel takes for not made, though part of it may be.
// The kernel holds back the file's writes meanwhile.
func (n *Node) Distrust() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.doubt()
	n.dropPages(0, 0)
}

// distrustPages is for pages that cannot be dropped yet, as a write holds them. They go with the last writer.
func (n *Node) distrustPages() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pages = mixedPages
}

// FlushMappings returns once the kernel has sent what was changed through mappings, and dropped its pages.
func (n *Node) FlushMappings() { n.cache.notifier.InodeNotify(n.id, 0, 0) }

// DropAttributes makes the kernel ask for them again.
func (n *Node) DropAttributes() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cache.dropAttributes(n.id)
	n.renewDoubt()
}

// Package kernel keeps track of what the kernel has been told of each node: its size, pages and attributes,
// and for how long. It sends every notification, and knows nothing of the backing filesystem.
//
// Three facts of Linux's FUSE client shape it:
//
//   - A buffered write fills its pages before the daemon hears of it. If they are dropped just then, a
//     reader can bring the old bytes back for good. So pages are dropped only while nobody can write.
//   - An append lands at the size that the kernel has cached, and no notification can lower that size.
//     Only an answer with attributes can, and the kernel discards one that a notification has overtaken.
//   - An open that fails with ESTALE is tried once more, after a new lookup.
//
// Locks, in the order they are taken:
//
//	Node.mu           what is known of one node; held while the kernel is notified of it
//	Node.writingBack  one write from a mapping
//	Cache.mu          the refused opens
package kernel

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// Notifier is the part of a fuse.Server that reaches the kernel's caches.
type Notifier interface {
	InodeNotify(node uint64, offset, length int64) fuse.Status
	InodeNotifyStoreCache(node uint64, offset int64, data []byte) fuse.Status
}

// Cache is the kernel's cache of one mount.
type Cache struct {
	// Shared says that the kernel caches no attributes, and so learns by itself of what other mounts change.
	Shared bool

	notifier Notifier
	// mapsDirect says that the kernel can map a file whose reads and writes bypass its cache.
	mapsDirect, preloads bool
	clock                atomic.Uint64 // orders doubts and refusals

	mu      sync.Mutex
	refused map[uint32]refusal // by thread
}

// Connect comes before any request.
func (c *Cache) Connect(notifier Notifier, settings *fuse.InitIn) {
	// That is the protocol of Linux 6.12. Earlier kernels may leave garbage in a stored page past the end of the file (CVE-2024-44947).
	const safeStores = 41
	c.notifier, c.preloads = notifier, settings.Minor >= safeStores
	c.mapsDirect = settings.Flags64()&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
}

// dropWait bounds the wait for pages to be dropped. That waits for the reads under way, and those may
// be queued behind the very requests that wait here. Nor can a killed daemon exit meanwhile, so pages are dropped seldom.
const dropWait = time.Second

// dropPages drops the attributes and some pages, all from offset on if length is 0, and reports whether that is done.
func (c *Cache) dropPages(node uint64, offset, length int64) bool {
	done := make(chan fuse.Status, 1)
	go func() { done <- c.notifier.InodeNotify(node, offset, length) }()
	select {
	case status := <-done:
		return status.Ok() || status == fuse.ENOENT
	case <-time.After(dropWait):
		return false
	}
}

// dropAttributes never waits.
func (c *Cache) dropAttributes(node uint64) { c.notifier.InodeNotify(node, -1, 0) }

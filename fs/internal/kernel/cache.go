// Package kernel keeps track of what the kernel has cached of each file, and corrects it.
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
//	File.mu   what is known of one file; held while the kernel is notified of it
//	File.writingBack  one write from a mapping
//	Cache.mu  the refused opens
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
}

// Cache is the kernel's cache of one mount.
type Cache struct {
	// Shared says that the kernel caches no attributes, and so learns by itself of what other mounts change.
	Shared bool

	notifier Notifier
	clock    atomic.Uint64 // orders doubts and refusals

	mu      sync.Mutex
	refused map[uint32]refusal // by thread
}

// refusal is an open that failed with ESTALE, so that its thread's next one is the last try.
type refusal struct {
	file *File // nil unless its size was the reason
	at   uint64
}

// maxRefusals bounds those whose second try failed before it came to an open.
const maxRefusals = 1024

// Connect comes before any other use.
func (c *Cache) Connect(notifier Notifier) { c.notifier = notifier }

// NoteStale records that a request of this thread has failed with ESTALE.
func (c *Cache) NoteStale(thread uint32) { c.refuse(thread, nil) }

// IsLastTry reports whether this thread's open has failed with ESTALE once already.
func (c *Cache) IsLastTry(thread uint32) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, refused := c.refused[thread]
	return refused
}

// NoteOpened records that this thread has created a file, which ends its tries.
func (c *Cache) NoteOpened(thread uint32) { c.takeRefusal(thread) }

func (c *Cache) refuse(thread uint32, f *File) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refused == nil || len(c.refused) == maxRefusals {
		c.refused = map[uint32]refusal{}
	}
	c.refused[thread] = refusal{f, c.clock.Add(1)}
}

func (c *Cache) takeRefusal(thread uint32) (refusal, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r, ok := c.refused[thread]
	delete(c.refused, thread)
	return r, ok
}

// dropWait bounds the wait for pages to be dropped. That waits for the reads under way, and those may
// be queued behind the very requests that wait here.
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

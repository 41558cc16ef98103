package kernel

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// refusal is an open that failed with ESTALE, so that its thread's next one is the last try.
type refusal struct {
	node *Node // nil unless its size was the reason
	at   uint64
}

// maxRefusals bounds those whose second try failed before it came to an open.
const maxRefusals = 1024

// NoteStale records that a request of this thread has failed with ESTALE.
func (c *Cache) NoteStale(thread uint32) { c.refuse(thread, nil) }

func (c *Cache) refuse(thread uint32, n *Node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refused == nil || len(c.refused) == maxRefusals {
		c.refused = map[uint32]refusal{}
	}
	c.refused[thread] = refusal{n, c.clock.Add(1)}
}

// Attempt is one try of an open.
type Attempt struct {
	thread uint32
	before refusal
}

// BeginOpen takes note that this thread's open, or its creation of a file, has come this far.
func (c *Cache) BeginOpen(thread uint32) Attempt {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer delete(c.refused, thread)
	return Attempt{thread, c.refused[thread]}
}

// IsLast reports whether ESTALE would now reach the program.
func (a Attempt) IsLast() bool { return a.before.at != 0 }

// Admit reports false if an open must fail with ESTALE, for the kernel to look up the right size.
// The last attempt is always admitted. If the size is still in doubt then, Write places its appends.
func (n *Node) Admit(a Attempt) bool {
	switch since := n.doubtSince.Load(); {
	case since == 0:
	case !a.IsLast():
		n.cache.refuse(a.thread, n)
		return false
	case a.before.node == n && a.before.at > since:
		n.doubtSince.CompareAndSwap(since, 0)
	}
	return true
}

// OpenFlags tell the kernel how to cache for a handle that a program opens with these flags.
func (n *Node) OpenFlags(flags uint32) uint32 {
	appends := flags&unix.O_ACCMODE != unix.O_RDONLY && flags&unix.O_APPEND != 0
	// Under Shared, the kernel drops a file's pages whenever it sees a new time, so they are best not used at all.
	if n.cache.Shared && (n.cache.mapsDirect || appends) || appends && n.sizeInDoubt() {
		return fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_DIRECT_IO
	}
	// Without this flag it drops them some time after the answer, perhaps under a write.
	return fuse.FOPEN_KEEP_CACHE
}

// WantsPreload reports whether a file of this size is worth a Preload, which saves a read and the stat that follows one.
func (c *Cache) WantsPreload(size int64) bool {
	const firstReadAhead = 128 << 10
	return c.preloads && size > 0 && size <= firstReadAhead
}

// Preload gives the kernel all of a file that has no other handle: no write can overtake these bytes, and no request holds their pages.
func (n *Node) Preload(content []byte) bool {
	return n.cache.notifier.InodeNotifyStoreCache(n.id, 0, content).Ok()
}

package kernel

import (
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/tuning"
)

// longLifetime is for what changes only through the mount.
const longLifetime = time.Minute

// Lifetime is how long the kernel may answer without asking.
func (c *Cache) Lifetime(onlyWeChangeIt bool) time.Duration {
	switch {
	case c.Shared:
		return 0
	case onlyWeChangeIt:
		return longLifetime
	}
	return tuning.CacheTimeout
}

// Stamp tells whether a backing file has changed.
type Stamp struct{ Length, Mtime, Ctime int64 }

// StampOf takes a file's attributes.
func StampOf(st *unix.Stat_t) Stamp { return Stamp{st.Size, st.Mtim.Nano(), st.Ctim.Nano()} }

// listing is the state of a directory that the kernel's cache of its entries is good for.
type listing struct {
	stamp Stamp
	since time.Time
}

// MayCacheListing is asked at each opening of a directory, so an added file shows at once.
func (n *Node) MayCacheListing(stamp Stamp) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	// A new listing also renews its entries' attributes, in one request.
	if old := n.listed; old == nil || old.stamp != stamp || time.Since(old.since) > longLifetime {
		// Some kernels keep a directory's pages whatever the answer to opendir says.
		if old != nil && !n.cache.notifier.InodeNotify(n.id, 0, 0).Ok() {
			return false
		}
		n.listed = &listing{stamp, time.Now()}
	}
	return true
}

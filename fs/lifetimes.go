package fs

import (
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// How long the kernel may answer without asking. Others may add files to the backing
// directory but not change them, so what is complete changes only through us.

const (
	longLifetime = time.Minute
	// completeAfter is how long ago something that another program added must have last
	// changed. It is also more than a tick of the clock that stamps a solid filesystem.
	completeAfter = 2 * time.Second
)

// isOursAlone reports whether n is on a disk that no other mount writes to.
func (fs *filesystem) isOursAlone(n *node) bool {
	return n.Solid && !fs.options.Shared && (fs.writable.Load() || !backing.HasSharedWriter(fs.root))
}

func isComplete(changed time.Time) bool { return time.Since(changed) > completeAfter }

// lifetimes are those of n's name, and of the attributes a that it was just seen with.
// A directory's attributes tell of added files, so they never last long.
func (fs *filesystem) lifetimes(n *node, a *fuse.Attr) (name, attributes time.Duration) {
	if !fs.isOursAlone(n) || !n.madeHere.Load() && !isComplete(a.ChangeTime()) {
		return fs.timeout, fs.timeout
	}
	if n.kind == unix.S_IFDIR || n.kind == unix.S_IFREG && !n.isAtRest() {
		return longLifetime, fs.timeout
	}
	return longLifetime, longLifetime
}

// isAtRest reports whether a file is as it was last read, and no commit is due that would change it unseen.
func (n *node) isAtRest() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.probed != nil && n.probed.atRest && n.cached.WasLastSeenAt(n.probed.stamp.ctime) && !n.hasWriter()
}

func (fs *filesystem) fillEntry(n *node, out *fuse.EntryOut) {
	name, attributes := fs.lifetimes(n, &out.Attr)
	out.NodeId, out.Generation = n.id, uint64(fs.generation)
	out.SetEntryTimeout(name)
	out.SetAttrTimeout(attributes)
}

func (fs *filesystem) attrOut(n *node, out *fuse.AttrOut) error {
	err := fs.attr(n, &out.Attr)
	_, attributes := fs.lifetimes(n, &out.Attr)
	out.SetTimeout(attributes)
	return err
}

// listing is the state of a directory that the kernel's cache of its entries is good for.
type listing struct {
	stamp stamp
	since time.Time
}

// mayCacheListing is asked at each opening of the directory st, so an added file shows at once.
func (fs *filesystem) mayCacheListing(dir *node, st *unix.Stat_t) bool {
	if !fs.isOursAlone(dir) || !isComplete(time.Unix(st.Ctim.Unix())) {
		return false
	}
	dir.mu.Lock()
	defer dir.mu.Unlock()
	// A new listing also renews its entries' attributes, in one request.
	if old := dir.listed; old == nil || old.stamp != stampOf(st) || time.Since(old.since) > longLifetime {
		// Some kernels keep a directory's pages whatever the answer to opendir says.
		if old != nil && !fs.server.InodeNotify(dir.id, 0, 0).Ok() {
			return false
		}
		dir.listed = &listing{stampOf(st), time.Now()}
	}
	return true
}

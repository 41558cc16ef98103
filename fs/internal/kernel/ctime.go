package kernel

import (
	"time"

	"golang.org/x/sys/unix"
)

// changeTime is the change time that users see. A commit, a compaction or the marking of a log moves the
// backing file's, and tar would report that the file changed as it read it. So the one shown stays.
type changeTime struct {
	shown int64 // in nanoseconds, or 0 if the next look decides
	// backingTime is the backing file's change time for which shown holds.
	backingTime int64
	// access is what another mount's change could move while we are writing.
	access access
	// userChange is when a user last changed an attribute or a name, if that has not been shown yet.
	userChange int64
}

type access struct{ mode, uid, gid, links uint32 }

func accessOf(st *unix.Stat_t) access { return access{st.Mode, st.Uid, st.Gid, uint32(st.Nlink)} }

// ChangeTime gives the time to show of the backing file st. If the file has a writer, written is the time
// of its last write, or zero.
func (n *Node) ChangeTime(st *unix.Stat_t, hasWriter bool, written time.Time) time.Time {
	n.mu.Lock()
	defer n.mu.Unlock()
	c := &n.ctime
	if c.shown == 0 || c.userChange != 0 || c.access != accessOf(st) || !hasWriter && c.backingTime != st.Ctim.Nano() {
		c.shown = storedChangeTime(st)
		// A change may be waiting for the next commit.
		if hasWriter {
			c.shown = max(c.shown, c.userChange)
		}
	}
	if c.predates(written) {
		c.shown = written.UnixNano()
	}
	c.backingTime, c.access, c.userChange = st.Ctim.Nano(), accessOf(st), 0
	return time.Unix(0, c.shown)
}

// predates leaves out a time in the future, which a user has set and no write has given.
func (c *changeTime) predates(written time.Time) bool {
	return written.After(time.Unix(0, c.shown)) && !written.After(time.Now())
}

// storedChangeTime is never before the time of the last write. That is exact, and the kernel's
// for the commit that follows may lag behind it by a tick.
func storedChangeTime(st *unix.Stat_t) int64 {
	const twoLongestTicks = int64(20 * time.Millisecond)
	mtime, ctime := st.Mtim.Nano(), st.Ctim.Nano()
	if mtime > ctime && mtime <= ctime+twoLongestTicks {
		return mtime
	}
	return ctime
}

// ChangedByUser follows a change of the file's attributes or names.
func (n *Node) ChangedByUser() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.ctime.userChange = time.Now().UnixNano()
}

// BeforeOwnChanges and AfterOwnChanges enclose what the daemon does to the backing file st, which is not to show.
func (n *Node) BeforeOwnChanges(st *unix.Stat_t) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctime.backingTime != st.Ctim.Nano() {
		n.ctime.shown = 0
	}
}

// AfterOwnChanges takes the backing file as they have left it.
func (n *Node) AfterOwnChanges(st *unix.Stat_t) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.ctime.backingTime = st.Ctim.Nano()
}

// LastWrittenAt comes before the last writer ends, after which ChangeTime is no longer given that time.
func (n *Node) LastWrittenAt(written time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctime.predates(written) {
		n.ctime.shown = 0
	}
}

// WasLastSeenAt reports whether the backing file had this change time, in nanoseconds, when it was last looked at.
func (n *Node) WasLastSeenAt(ctime int64) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.ctime.backingTime == ctime
}

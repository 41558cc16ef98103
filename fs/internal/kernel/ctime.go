package kernel

import (
	"time"

	"golang.org/x/sys/unix"
)

// changeTime is the change time that users see. A commit, a compaction or the marking of a log moves the
// backing file's, and tar would report that the file changed as it read it. So the one shown stays.
type changeTime struct {
	shown int64 // in nanoseconds, or 0 if the next look decides
	// hides is the backing file's change time for which shown holds.
	hides int64
	// access is what another mount's change could move while we are writing.
	access access
	// userChange is when a user last changed an attribute or a name, if that has not been shown yet.
	userChange int64
}

type access struct{ mode, uid, gid, links uint32 }

func accessOf(st *unix.Stat_t) access { return access{st.Mode, st.Uid, st.Gid, uint32(st.Nlink)} }

// ChangeTime gives the time to show of the backing file st. If the file has a writer, written is the time
// of its last write, or zero.
func (f *File) ChangeTime(st *unix.Stat_t, hasWriter bool, written time.Time) time.Time {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := &f.ctime
	if c.shown == 0 || c.userChange != 0 || c.access != accessOf(st) || !hasWriter && c.hides != st.Ctim.Nano() {
		c.shown = storedChangeTime(st)
		// A change may be waiting for the next commit.
		if hasWriter {
			c.shown = max(c.shown, c.userChange)
		}
	}
	if c.predates(written) {
		c.shown = written.UnixNano()
	}
	c.hides, c.access, c.userChange = st.Ctim.Nano(), accessOf(st), 0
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
func (f *File) ChangedByUser() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ctime.userChange = time.Now().UnixNano()
}

// BeforeOwnChanges and AfterOwnChanges enclose what the daemon does to the backing file st, which is not to show.
func (f *File) BeforeOwnChanges(st *unix.Stat_t) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctime.hides != st.Ctim.Nano() {
		f.ctime.shown = 0
	}
}

// AfterOwnChanges takes the time of the last write by a user among them, or zero.
func (f *File) AfterOwnChanges(st *unix.Stat_t, written time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctime.predates(written) {
		f.ctime.shown = 0
	}
	f.ctime.hides = st.Ctim.Nano()
}

// WasLastSeenAt reports whether the backing file had this change time, in nanoseconds, when it was last looked at.
func (f *File) WasLastSeenAt(ctime int64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.ctime.hides == ctime
}

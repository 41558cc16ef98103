package backing

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// SetIDBits are those that a write clears.
const SetIDBits = unix.S_ISUID | unix.S_ISGID

// Stat may answer from a cache.
func (f File) Stat(st *unix.Stat_t) error { return f.StatAt("", st) }

// StatAt is Stat for a name in the directory.
func (f File) StatAt(name string, st *unix.Stat_t) error {
	return Uninterrupted(func() error { return f.calls.Stat(f.fd, name, st) })
}

// StatLinked is Stat for a file that may have been changed under another of its names.
func (f File) StatLinked(st *unix.Stat_t) error {
	if f.quirks.CachesEachName {
		f.calls.Refresh(f.fd, "")
	}
	return f.Stat(st)
}

// Statfs describes the filesystem.
func (f File) Statfs(st *unix.Statfs_t) error { return unix.Fstatfs(f.fd, st) }

// Access asks the filesystem what this process may do.
func (f File) Access(mask uint32) error { return unix.Access(procPath(f.fd), mask) }

// Chmod sets the mode.
func (f File) Chmod(mode uint32) error { return f.calls.Chmod(f.fd, mode) }

// Chown leaves an id of -1 as it is.
func (f File) Chown(uid, gid int) error { return f.calls.Chown(f.fd, uid, gid) }

// Readlink returns a symlink's target.
func (f File) Readlink() ([]byte, error) {
	target := make([]byte, unix.PathMax)
	length, err := counted(func() (int, error) { return unix.Readlinkat(f.fd, "", target) })
	return target[:length], err
}

// SetTimes leaves a time that is Omitted as it is.
func (f File) SetTimes(atime, mtime unix.Timespec) error {
	return Uninterrupted(func() error { return f.calls.SetTimes(f.fd, []unix.Timespec{atime, mtime}) })
}

// Touch sets both times to the present, which anyone may who can write to the file.
func (f File) Touch() error { return f.calls.SetTimes(f.fd, nil) }

// Omitted stands for a time that is not to be set.
var Omitted = unix.Timespec{Nsec: unix.UTIME_OMIT}

// Timespec converts any time, also one that nanoseconds cannot count.
func Timespec(t time.Time) unix.Timespec {
	return unix.Timespec{Sec: t.Unix(), Nsec: int64(t.Nanosecond())}
}

// Times is what must be remembered of one file to set its times with few calls.
type Times struct {
	atime atomic.Int64 // as last seen, in nanoseconds
	// chosen says that a user has set its modification time. rclone then keeps that time through later writes.
	chosen atomic.Bool
}

// Saw takes note of the file's attributes.
func (t *Times) Saw(st *unix.Stat_t) { t.atime.Store(st.Atim.Nano()) }

// NoteChosen follows a user's choice of the modification time of a file that is open.
func (t *Times) NoteChosen() { t.chosen.Store(true) }

// Set is File.SetTimes, also where both times must be given.
func (t *Times) Set(f File, atime, mtime unix.Timespec) error {
	if atime == Omitted && f.quirks.NeedsBothTimes {
		atime = unix.NsecToTimespec(t.atime.Load())
	}
	return f.SetTimes(atime, mtime)
}

// Slack is how much later than a user's write the file's time may be. On a share, putting it right costs a round trip.
func (t *Times) Slack(v *Volume) time.Duration {
	if v.IsSolid() || t.chosen.Load() {
		return 0
	}
	return 50 * time.Millisecond
}

// Restore gives back the time of a user's write, which the write to the blob has just moved.
func (t *Times) Restore(f File, mtime time.Time) error {
	// A FUSE program that keeps fine times is on this host, and may choose another time at the close.
	local := f.quirks.ClosesLate && t.atime.Load()%int64(time.Second) != 0
	if !local && time.Since(mtime).Abs() < t.Slack(f.Volume) {
		return nil
	}
	return unlessForbidden(t.Set(f, Omitted, Timespec(mtime)))
}

// SetModTime is Times.Restore for a file of which nothing is remembered.
func (f File) SetModTime(t time.Time) error { return unlessForbidden(f.SetTimes(Omitted, Timespec(t))) }

// unlessForbidden lets the time of the last write to the blob stand, where only the file's owner could set another.
func unlessForbidden(err error) error {
	if IsOneOf(err, unix.EPERM, unix.EACCES) {
		return nil
	}
	return err
}

package fs

import (
	"errors"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

func (fs *filesystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	n := fs.nodes.get(in.NodeId)
	err := fs.changeAttributes(n, func() error { return fs.setAttr(n, in) })
	if err == nil {
		err = fs.attrOut(n, out)
	}
	// Part of a change that failed may have been made.
	if _, truncates := in.GetSize(); truncates && err != nil {
		n.cached.Distrust()
	} else if err != nil {
		n.cached.DropAttributes()
	}
	return fs.onTheWayToOpen(&in.InHeader, fs.status(n, "setattr", err))
}

func (fs *filesystem) setAttr(n *node, in *fuse.SetAttrIn) error {
	if in.Valid&^(fuse.FATTR_FH|fuse.FATTR_LOCKOWNER|fuse.FATTR_KILL_SUIDGID) == 0 {
		return fs.keepingJobsOut(n, func() error { return fs.touchPrivileges(n, in.Caller) })
	}
	if in.Valid&fuse.FATTR_KILL_SUIDGID != 0 {
		if err := fs.keepingJobsOut(n, func() error { return fs.dropSetID(n, in.Caller) }); err != nil {
			return err
		}
	}
	if size, ok := in.GetSize(); ok {
		if err := fs.truncate(n, in, int64(size)); err != nil {
			return err
		}
	}
	if mode, ok := in.GetMode(); ok && mode&setIDBits != 0 {
		if err := fs.finishWrites(n); err != nil {
			return err
		}
	}
	if in.Valid&(fuse.FATTR_ATIME|fuse.FATTR_MTIME) != 0 {
		fs.awaitRelease(n, false)
	} else if in.Valid&(fuse.FATTR_UID|fuse.FATTR_GID|fuse.FATTR_MODE) == 0 {
		return nil
	}
	return fs.keepingJobsOut(n, func() error { return fs.setOwnerModeAndTimes(n, in) })
}

func (fs *filesystem) setOwnerModeAndTimes(n *node, in *fuse.SetAttrIn) error {
	if in.Valid&(fuse.FATTR_UID|fuse.FATTR_GID) != 0 {
		uid, _ := in.GetUID()
		gid, _ := in.GetGID()
		err := fs.with(n, func(fd int, st *unix.Stat_t) error {
			// tar and cp -p give a new file the owner that it has. The commit that is due moves its change time anyway.
			if !n.Solid && uid == st.Uid && gid == st.Gid && st.Mode&setIDBits == 0 && n.open != nil && n.open.file.Unstored() > 0 {
				return nil
			}
			return unix.Fchownat(fd, "", int(uid), int(gid), unix.AT_EMPTY_PATH)
		})
		if err != nil {
			return err
		}
	}
	if mode, ok := in.GetMode(); ok {
		if err := fs.chmod(n, mode); err != nil {
			return err
		}
	}
	if in.Valid&(fuse.FATTR_ATIME|fuse.FATTR_MTIME) != 0 {
		return fs.touch(n, in)
	}
	return nil
}

func (fs *filesystem) truncate(n *node, in *fuse.SetAttrIn, size int64) error {
	if number, ok := in.GetFh(); ok {
		if h := fs.files.get(number); h != nil && h.writes {
			return h.truncate(size)
		}
	}
	if err := fs.mayAccess(n, unix.W_OK); err != nil {
		return err
	}
	h, _, err := fs.openDespiteTwins(n, true, in.Pid)
	if err != nil {
		return err
	}
	if err = h.truncate(size); err == nil {
		err = fs.flush(h)
	}
	return errors.Join(err, fs.release(h))
}

func (h *handle) truncate(size int64) error {
	return h.node.cached.Truncate(size, func() error { return h.file.Truncate(size) })
}

func (fs *filesystem) chmod(n *node, mode uint32) error {
	return fs.with(n, func(fd int, _ *unix.Stat_t) error {
		if n.kind == unix.S_IFLNK {
			return unix.ENOTSUP
		} else if n.kind == unix.S_IFREG && n.isOpenAs(fd) {
			return unix.Fchmod(fd, mode)
		}
		return unix.Chmod(procPath(fd), mode)
	})
}

// touch takes "now" from the clock that writes are stamped with, which runs
// ahead of the kernel's coarse one: a touched file must not look older.
func (fs *filesystem) touch(n *node, in *fuse.SetAttrIn) error {
	atime, setsAtime := in.GetATime()
	mtime, setsMtime := in.GetMTime()
	if twin := fs.twinWriter(n); twin != nil && setsMtime {
		twin.node.timeWasSet.Store(true)
		twin.file.SetModTime(mtime) // or its next commit would undo this
	}
	if o := n.opened(); o != nil && setsMtime {
		n.timeWasSet.Store(true)
		// The commit that is due must set the time anyway, and on a share each call is a round trip.
		if o.file.SetModTime(mtime); !setsAtime && o.file.Unstored() > 0 {
			return nil
		}
	}
	return fs.with(n, func(fd int, _ *unix.Stat_t) error {
		err := setTimes(n, fd, timespec(atime, setsAtime), timespec(mtime, setsMtime))
		if errors.Is(err, unix.EPERM) && in.Valid&fuse.FATTR_MTIME_NOW != 0 {
			// Who may write to a file but does not own it may still touch it.
			return unix.UtimesNanoAt(fd, "", nil, unix.AT_EMPTY_PATH)
		}
		return err
	})
}

// setTimes gives both times where it can, as filesystems on libfuse 2 ignore one alone.
func setTimes(n *node, fd int, atime, mtime unix.Timespec) error {
	if atime.Nsec == unix.UTIME_OMIT && n.FUSE {
		atime = unix.NsecToTimespec(n.atime.Load())
	}
	_, err := uninterrupted(func() (int, error) {
		return 0, unix.UtimesNanoAt(fd, "", []unix.Timespec{atime, mtime}, unix.AT_EMPTY_PATH)
	})
	return err
}

func timespec(t time.Time, set bool) unix.Timespec {
	if !set {
		return unix.Timespec{Nsec: unix.UTIME_OMIT}
	}
	return unix.Timespec{Sec: t.Unix(), Nsec: int64(t.Nanosecond())}
}

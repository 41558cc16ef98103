package fs

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
	"lz78fs/internal/backing"
)

// ownersDiffer reports a share that lets this user write although it names
// another owner, as it may where the two hosts' ids differ.
func ownersDiffer(root backing.File, st *unix.Stat_t) bool {
	user := uint32(os.Geteuid())
	return !root.IsSolid() && user != 0 && user != st.Uid && root.Access(unix.W_OK) == nil
}

// Access comes only if the daemon delegates.
func (fs *filesystem) Access(_ <-chan struct{}, in *fuse.AccessIn) fuse.Status {
	f := fs.files.Get(in.NodeId)
	return fs.status(f, "access", fs.files.Look(func() error { return fs.mayAccess(f, in.Mask) }))
}

// mayAccess checks what the kernel has not, since the daemon lends itself the rights that it lacks.
func (fs *filesystem) mayAccess(f *files.File, mask uint32) error {
	if !fs.delegates {
		return nil
	}
	// Only the share's own user has archived it, and so the owner's bits count.
	if n, isArchived := f.Archived(); isArchived && n.Mode>>6&mask != mask {
		return unix.EACCES
	} else if isArchived {
		return nil
	}
	return f.With(func(file backing.File, _ *unix.Stat_t) error { return file.Access(mask) })
}

// asCaller runs create so that what it makes belongs to the caller from the
// start, with the group and ACL that the backing directory would give them.
// The thread keeps its privileges, as the kernel has checked the caller's rights.
func (fs *filesystem) asCaller(caller fuse.Caller, create func() error) error {
	if fs.owner.Uid != 0 || caller.Owner == fs.owner {
		return create()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var capabilities [2]unix.CapUserData
	if err := unix.Capget(&header, &capabilities[0]); err != nil {
		return err
	}
	actAs := func(owner fuse.Owner) error {
		// These calls report no failure; the second of each reads the id back.
		_, _ = unix.Setfsgid(int(owner.Gid)), unix.Setfsuid(int(owner.Uid))
		gid, _ := unix.SetfsgidRetGid(-1)
		uid, _ := unix.SetfsuidRetUid(-1)
		if uint32(uid) != owner.Uid || uint32(gid) != owner.Gid {
			return unix.EPERM
		}
		return unix.Capset(&header, &capabilities[0])
	}
	err := actAs(caller.Owner)
	if err == nil {
		err = create()
	}
	if actAs(fs.owner) != nil {
		// A thread that stays locked is never lent to another goroutine.
		runtime.LockOSThread()
	}
	return err
}

// dropSetID clears set-id bits as ext4 does on a write, a truncation or a chown.
func dropSetID(caller fuse.Caller) func(backing.File, *unix.Stat_t) error {
	return func(file backing.File, st *unix.Stat_t) error {
		if st.Mode&unix.S_IFMT == unix.S_IFDIR {
			return nil
		}
		drop := uint32(unix.S_ISUID)
		// Without group execute, the bit grants nothing, and the group's members keep it.
		if st.Mode&unix.S_ISGID != 0 && (st.Mode&unix.S_IXGRP != 0 || !inGroup(caller, st.Gid)) {
			drop |= unix.S_ISGID
		}
		return clearModeBits(file, st, drop)
	}
}

func clearModeBits(file backing.File, st *unix.Stat_t, bits uint32) error {
	if st.Mode&bits == 0 {
		return nil
	}
	// A daemon that may not do this has no privilege to keep the bits on a write either.
	if err := file.Chmod(st.Mode &^ (unix.S_IFMT | bits)); !errors.Is(err, unix.EPERM) {
		return err
	}
	return nil
}

// touchPrivileges answers a setattr that sets nothing. The kernel sends one
// before a write to a set-id file, and for chown(-1, -1).
func touchPrivileges(f *files.File, caller fuse.Caller) error {
	return f.WithJobsLockedOut(func(file backing.File, st *unix.Stat_t) error {
		owns, writing := caller.Uid == 0 || caller.Uid == st.Uid, f.IsRegular() && f.HasWriter()
		if !f.IsDir() && st.Mode&backing.SetIDBits != 0 && !owns && !writing {
			return unix.EPERM
		}
		if err := file.Chown(-1, -1); err != nil && !writing {
			return err
		} else if err := file.Stat(st); err != nil {
			return err
		}
		return dropSetID(caller)(file, st)
	})
}

// inGroup reads the caller's other groups from /proc, since a request names only one.
func inGroup(caller fuse.Caller, gid uint32) bool {
	if caller.Uid == 0 || caller.Gid == gid {
		return true
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", caller.Pid))
	if err != nil {
		return false
	}
	_, groups, _ := strings.Cut(string(status), "\nGroups:")
	groups, _, _ = strings.Cut(groups, "\n")
	return slices.Contains(strings.Fields(groups), strconv.FormatUint(uint64(gid), 10))
}

package fs

import (
	"bytes"
	"errors"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	accessACL      = "system.posix_acl_access"
	defaultACL     = "system.posix_acl_default"
	capabilityName = "security.capability"
	selinuxLabel   = "security.selinux"
	// maxXattrList is the kernel's limit on a list of names.
	maxXattrList = 64 << 10
)

func (fs *filesystem) GetXAttr(interrupted <-chan struct{}, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	n, length := fs.nodes.get(in.NodeId), 0
	answer, known, err := fs.rewriteCommand(interrupted, n, name, in.Caller)
	if !known && in.NodeId == fuse.FUSE_ROOT_ID {
		answer, known, err = fs.command(name, in.Caller)
	}
	if err != nil {
		return 0, fs.status(n, name, err)
	} else if known {
		return reply(dest, answer)
	}
	if n.surelyLacks(name) {
		return 0, fuse.ENODATA
	}
	err = fs.withXattrs(n, func(fd int, _ *unix.Stat_t) (err error) {
		length, err = unix.Getxattr(procPath(fd), name, dest)
		return err
	})
	// The kernel would fail every permission check on a backing filesystem without ACLs.
	if errors.Is(err, unix.ENOTSUP) && (name == accessACL || name == defaultACL) {
		err = unix.ENODATA
	}
	return uint32(max(length, 0)), fs.status(n, "getxattr", err)
}

// started makes a time small enough to keep in every node.
var started = time.Now()

// noteIfBare looks while the regular file is open as fd anyway. The caller holds n.mu.
func (fs *filesystem) noteIfBare(n *node, fd int) {
	if fs.isOursAlone(n) && !n.NoXattrs {
		if length, err := unix.Flistxattr(fd, nil); err == nil && length == 0 {
			n.bareUntil = time.Since(started) + fs.timeout
		}
	}
}

// surelyLacks answers for the names that the kernel and ls ask of every file, which are listed if they exist.
func (n *node) surelyLacks(name string) bool {
	if n.kind != unix.S_IFREG || name != capabilityName && name != accessACL && name != selinuxLabel {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return time.Since(started) < n.bareUntil
}

// withXattrs is with, except that it does not ask a filesystem that has none.
func (fs *filesystem) withXattrs(n *node, use func(fd int, st *unix.Stat_t) error) error {
	if n.NoXattrs {
		return unix.ENOTSUP
	}
	return fs.with(n, use)
}

// changeXattr is withXattrs for a change. A job puts back only capabilities and the mode, which an ACL sets.
func (fs *filesystem) changeXattr(n *node, name string, use func(fd int, st *unix.Stat_t) error) error {
	if name != capabilityName && name != accessACL {
		return fs.withXattrs(n, use)
	}
	return fs.keepingJobsOut(n, func() error { return fs.withXattrs(n, use) })
}

func reply(dest, value []byte) (uint32, fuse.Status) {
	if copy(dest, value) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), fuse.OK
}

func (fs *filesystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	n := fs.nodes.get(in.NodeId)
	var names []byte
	err := fs.withXattrs(n, func(fd int, _ *unix.Stat_t) error {
		length, err := unix.Listxattr(procPath(fd), nil)
		if err != nil || length == 0 {
			return err
		}
		names = make([]byte, maxXattrList)
		length, err = unix.Listxattr(procPath(fd), names)
		names = names[:max(length, 0)]
		return err
	})
	if err != nil {
		return 0, fs.status(n, "listxattr", err)
	}
	var visible []byte
	for name := range bytes.SplitAfterSeq(names, []byte{0}) {
		if in.Uid == 0 || !bytes.HasPrefix(name, []byte("trusted.")) {
			visible = append(visible, name...)
		}
	}
	return reply(dest, visible)
}

func (fs *filesystem) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	n := fs.nodes.get(in.NodeId)
	return fs.status(n, "setxattr", fs.changeAttributes(n, func() error { return fs.setXAttr(n, in, name, value) }))
}

func (fs *filesystem) setXAttr(n *node, in *fuse.SetXAttrIn, name string, value []byte) error {
	if name == capabilityName {
		if err := fs.finishWrites(n); err != nil {
			return err
		}
	}
	return fs.changeXattr(n, name, func(fd int, st *unix.Stat_t) error {
		if err := mayChange(in.Caller, name, st); err != nil {
			return err
		}
		// An ACL sets the mode, and who is not in the group may not keep its set-gid bit.
		if name == accessACL && st.Mode&unix.S_ISGID != 0 && !inGroup(in.Caller, st.Gid) {
			if err := clearModeBits(fd, st, unix.S_ISGID); err != nil {
				return err
			}
		}
		if n.kind == unix.S_IFREG {
			n.bareUntil = 0
		}
		return unix.Setxattr(procPath(fd), name, value, int(in.Flags))
	})
}

func (fs *filesystem) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	n := fs.nodes.get(in.NodeId)
	remove := func(fd int, st *unix.Stat_t) error {
		if err := mayChange(in.Caller, name, st); err != nil {
			return err
		}
		return unix.Removexattr(procPath(fd), name)
	}
	return fs.status(n, "removexattr", fs.changeAttributes(n, func() error { return fs.changeXattr(n, name, remove) }))
}

// mayChange guards names such as system.nfs4_acl. The kernel leaves those to
// the backing filesystem, which would see only the daemon's rights.
func mayChange(caller fuse.Caller, name string, st *unix.Stat_t) error {
	checkedByKernel := !strings.HasPrefix(name, "system.") || name == accessACL || name == defaultACL
	if checkedByKernel || caller.Uid == 0 || caller.Uid == st.Uid {
		return nil
	}
	return unix.EPERM
}

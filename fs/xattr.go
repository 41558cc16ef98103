package fs

import (
	"bytes"
	"errors"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/internal/control"
)

func isACL(name string) bool { return name == backing.AccessACL || name == backing.DefaultACL }

func (fs *filesystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	if control.IsRequest(name) {
		answer, err := fs.control.Answer(name, in.Uid, in.NodeId)
		if err != nil {
			return 0, fuse.Status(errnoFor("control", err))
		}
		return reply(dest, answer)
	}
	f := fs.files.Get(in.NodeId)
	var length int
	err := fs.files.Look(func() (err error) {
		length, err = f.GetXattr(name, dest)
		return err
	})
	// The kernel would fail every permission check on a backing filesystem without ACLs.
	if errors.Is(err, unix.ENOTSUP) && isACL(name) {
		err = unix.ENODATA
	}
	return uint32(length), fs.pathStatus(in, f, "getxattr", err)
}

func reply(dest, value []byte) (uint32, fuse.Status) {
	if copy(dest, value) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), fuse.OK
}

func (fs *filesystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	f := fs.files.Get(in.NodeId)
	var names, visible []byte
	if err := fs.files.Look(func() (err error) {
		names, err = f.ListXattrs()
		return err
	}); err != nil {
		return 0, fs.status(f, "listxattr", err)
	}
	for name := range bytes.SplitAfterSeq(names, []byte{0}) {
		if in.Uid == 0 || !bytes.HasPrefix(name, []byte("trusted.")) {
			visible = append(visible, name...)
		}
	}
	return reply(dest, visible)
}

func (fs *filesystem) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	if control.IsRequest(name) {
		if err := fs.control.Receive(name, in.Uid, value); err != nil {
			return fuse.Status(errnoFor("control", err))
		}
		return fuse.OK
	}
	return fs.changeXattr(in.NodeId, "setxattr", name, func(file backing.File, st *unix.Stat_t) error {
		err := mayChange(in.Caller, name, st)
		// An ACL sets the mode, and who is not in the group may not keep its set-gid bit.
		if err == nil && name == backing.AccessACL && st.Mode&unix.S_ISGID != 0 && !inGroup(in.Caller, st.Gid) {
			err = clearModeBits(file, st, unix.S_ISGID)
		}
		if err != nil {
			return err
		}
		return file.SetXattr(name, value, int(in.Flags))
	})
}

func (fs *filesystem) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.changeXattr(in.NodeId, "removexattr", name, func(file backing.File, st *unix.Stat_t) error {
		if err := mayChange(in.Caller, name, st); err != nil {
			return err
		}
		return file.RemoveXattr(name)
	})
}

func (fs *filesystem) changeXattr(node uint64, operation, name string, change func(backing.File, *unix.Stat_t) error) fuse.Status {
	f := fs.files.Get(node)
	return fs.status(f, operation, fs.files.Alter(func() error { return f.ChangeXattr(name, operation == "setxattr", change) }))
}

// mayChange guards names such as system.nfs4_acl. The kernel leaves those to
// the backing filesystem, which would see only the daemon's rights.
func mayChange(caller fuse.Caller, name string, st *unix.Stat_t) error {
	checkedByKernel := !strings.HasPrefix(name, "system.") || isACL(name)
	if checkedByKernel || caller.Uid == 0 || caller.Uid == st.Uid {
		return nil
	}
	return unix.EPERM
}

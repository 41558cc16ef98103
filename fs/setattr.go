package fs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
)

func (fs *filesystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	f := fs.files.Get(in.NodeId)
	err := fs.files.Alter(func() error {
		if err := f.ChangeAttributes(func() error { return fs.setAttr(f, in) }); err != nil {
			return err
		}
		return fillAttr(f, out)
	})
	// Part of a change that failed may have been made.
	if err != nil && in.Valid&fuse.FATTR_SIZE != 0 {
		f.KernelView.Distrust()
	} else if err != nil {
		f.KernelView.DropAttributes()
	}
	return fs.pathStatus(&in.InHeader, f, "setattr", err)
}

func (fs *filesystem) setAttr(f *files.File, in *fuse.SetAttrIn) error {
	if in.Valid&^(fuse.FATTR_FH|fuse.FATTR_LOCKOWNER|fuse.FATTR_KILL_SUIDGID) == 0 {
		return touchPrivileges(f, in.Caller)
	}
	// go-fuse takes "now" from the clock that writes are stamped with, which runs
	// ahead of the kernel's coarse one: a touched file must not look older.
	attributes := files.Attributes{
		UID: ifSet(in.GetUID()), GID: ifSet(in.GetGID()), Mode: ifSet(in.GetMode()),
		Atime: ifSet(in.GetATime()), Mtime: ifSet(in.GetMTime()), Now: in.Valid&fuse.FATTR_MTIME_NOW != 0,
	}
	size, dropsPrivileges := ifSet(int64(in.Size), in.Valid&fuse.FATTR_SIZE != 0), in.Valid&fuse.FATTR_KILL_SUIDGID != 0
	if _, isArchived := f.Archived(); isArchived {
		return f.SetArchivedAttributes(attributes, size, dropsPrivileges)
	}
	if dropsPrivileges {
		if err := f.WithJobsLockedOut(dropSetID(in.Caller)); err != nil {
			return err
		}
	}
	if size != nil {
		if err := fs.truncate(f, in, *size); err != nil {
			return err
		}
	}
	if attributes == (files.Attributes{}) {
		return nil
	}
	return f.SetAttributes(attributes)
}

func ifSet[T any](value T, set bool) *T {
	if !set {
		return nil
	}
	return &value
}

func (fs *filesystem) truncate(f *files.File, in *fuse.SetAttrIn, size int64) error {
	if number, ok := in.GetFh(); ok {
		if h := fs.handles.get(number); h.Stream != nil && h.Writes && h.Handle() != nil {
			return h.Handle().Truncate(size)
		}
	}
	if err := fs.mayAccess(f, unix.W_OK); err != nil {
		return err
	}
	return f.Truncate(size, fs.files.Kernel.BeginOpen(in.Pid).IsLast())
}

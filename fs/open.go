package fs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
)

// handle is an open file, with the flags that its open was answered with.
type handle struct {
	*files.Stream
	openFlags uint32
}

func (fs *filesystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	f, attempt, accessMode := fs.files.Get(in.NodeId), fs.files.Kernel.BeginOpen(in.Pid), in.Flags&unix.O_ACCMODE
	var s *files.Stream
	open := func() (err error) {
		if err = fs.mayAccess(f, [...]uint32{unix.R_OK, unix.W_OK, unix.R_OK | unix.W_OK, unix.R_OK | unix.W_OK}[accessMode]); err == nil {
			s, err = f.OpenStream(accessMode != unix.O_RDONLY, attempt.IsLast())
		}
		return err
	}
	var admitted bool
	err := fs.files.Look(func() (err error) {
		if accessMode == unix.O_RDONLY {
			err = open()
		} else {
			err = f.Change(open)
		}
		if admitted = err == nil && f.KernelView.Admit(attempt); admitted && !s.Writes {
			s.ExpectReads(in.Flags&unix.O_DIRECT == 0)
		}
		return err
	})
	if err != nil {
		return fs.pathStatus(&in.InHeader, f, "open", err)
	} else if !admitted {
		if h := s.End(); h != nil {
			h.ReleaseNow()
		}
		return fuse.Status(unix.ESTALE)
	}
	fs.publish(s, in.Flags, out)
	return fuse.OK
}

func (fs *filesystem) publish(s *files.Stream, flags uint32, out *fuse.OpenOut) {
	out.OpenFlags = s.File.KernelView.OpenFlags(flags)
	// Elsewhere a reader's flush tells that the file is about to be released.
	if !s.Writes && !s.File.Volume.WantsClosedFiles() {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
	out.Fh = fs.handles.add(handle{s, out.OpenFlags})
}

// Flush comes with every close, and its error is the one that close returns.
func (fs *filesystem) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	h := fs.handles.get(in.Fh)
	return fs.status(h.File, "close", h.Flush())
}

func (fs *filesystem) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	const dataOnly = 1 // the flag by which the kernel asks for fdatasync
	if !fs.files.IsWritable() {
		return fuse.OK
	}
	h := fs.handles.get(in.Fh)
	return fs.status(h.File, "fsync", h.Sync(in.FsyncFlags&dataOnly == 0))
}

func (fs *filesystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	if h := fs.handles.get(in.Fh).End(); h != nil {
		h.Release()
	}
	fs.handles.remove(in.Fh)
}

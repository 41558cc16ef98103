package fs

import (
	"errors"
	"io"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
	"lz78fs/internal/archive"
	"lz78fs/store"
)

// maxCopy bounds one copy_file_range, which holds the kernel's lock on its target.
const maxCopy = 256 << 20

// readResult sends cached chunks to the kernel without copying them first.
type readResult struct{ view *store.View }

func (r readResult) Size() int                       { return r.view.Len }
func (r readResult) Done()                           { r.view.Release() }
func (r readResult) Slices() ([][]byte, fuse.Status) { return r.view.Slices, fuse.OK }

func (r readResult) Bytes(buffer []byte) ([]byte, fuse.Status) {
	return buffer[:r.view.CopyTo(buffer)], fuse.OK
}

func (fs *filesystem) Read(_ <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	h := fs.handles.get(in.Fh)
	var view *store.View
	var size int64
	var length int
	err := h.Read(func(loose *files.Handle) (err error) {
		if fs.options.Shared && h.openFlags&fuse.FOPEN_DIRECT_IO != 0 {
			_ = loose.Content.Refresh() // no stat comes first, to catch up with other hosts; a failure is left for the read to meet
		}
		view, err = loose.Reader.View(int64(in.Offset), int(in.Size))
		size = loose.Content.Size()
		return err
	}, func(archived archive.Content) (err error) {
		if length, err = archived.ReadAt(buffer[:in.Size], int64(in.Offset)); errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, fs.status(h.File, "read", err)
	} else if view == nil {
		return fuse.ReadResultData(buffer[:length]), fuse.OK
	}
	if view.Len < int(in.Size) && !h.File.KernelView.MayEndAt(size) {
		view.Release()
		return nil, fuse.EIO // it asks for what is being rolled back
	}
	result := readResult{view}
	// One writev takes 1024 slices, and a blob from elsewhere may have tiny chunks.
	if view.Len == 0 || len(view.Slices) > 1000 {
		defer view.Release()
		data, status := result.Bytes(buffer)
		return fuse.ReadResultData(data), status
	}
	return result, fuse.OK
}

func (fs *filesystem) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	open := fs.handles.get(in.Fh)
	h, err := open.ForWriting()
	if err != nil {
		open.File.KernelView.Refused()
		return 0, fs.status(open.File, "write", err)
	}
	fromMapping := in.WriteFlags&fuse.WRITE_CACHE != 0
	if !fromMapping {
		h.NoteWrite()
	}
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 && h.File.HadSetID() {
		if err := h.File.With(dropSetID(in.Caller)); err != nil {
			return 0, fs.status(h.File, "write", err)
		}
	}
	written, err := h.File.KernelView.Write(in, open.openFlags, data, h.Content)
	// A program meets the error on its next write; the kernel's writeback would not.
	if written > 0 && !fromMapping {
		err = nil
	}
	return uint32(written), fs.status(h.File, "write", err)
}

// sparse is content that knows its holes.
type sparse interface {
	Size() int64
	NextData(from int64) (int64, bool, error)
	NextHole(from int64) (int64, error)
}

func (fs *filesystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	h, from := fs.handles.get(in.Fh), int64(in.Offset)
	var offset int64
	var found bool
	seek := func(content sparse) (err error) {
		if found = from >= 0 && from < content.Size(); found && in.Whence == unix.SEEK_DATA {
			offset, found, err = content.NextData(from)
		} else if found {
			offset, err = content.NextHole(from)
		}
		return err
	}
	err := h.Read(func(loose *files.Handle) error { return seek(loose.Content) }, func(archived archive.Content) error { return seek(archived) })
	if err == nil && !found {
		return fuse.Status(unix.ENXIO)
	}
	out.Offset = uint64(offset)
	return fs.status(h.File, "seek", err)
}

// Fallocate reserves nothing: what a range will take is known only once it is written.
func (fs *filesystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const zeroing = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(zeroing|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	open := fs.handles.get(in.Fh)
	h, err := open.ForWriting()
	if err != nil {
		return fs.status(open.File, "fallocate", err)
	}
	if in.Mode&unix.FALLOC_FL_KEEP_SIZE == 0 {
		if err = h.Content.Grow(int64(in.Offset + in.Length)); err == nil {
			h.File.KernelView.Wrote(int64(in.Offset + in.Length))
		}
	}
	if err == nil && in.Mode&zeroing != 0 {
		err = h.Content.Zero(int64(in.Offset), int64(in.Length))
	}
	if err != nil {
		h.File.KernelView.Distrust()
	}
	return fs.status(h.File, "fallocate", err)
}

func (fs *filesystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	src, dst := fs.handles.get(in.FhIn), fs.handles.get(in.FhOut)
	target, err := dst.ForWriting()
	if err != nil {
		return 0, fs.status(dst.File, "copy", err)
	}
	var copied int64
	isArchived := false
	err = src.Read(func(loose *files.Handle) (err error) {
		isArchived = false
		copied, err = target.Content.CopyFrom(loose.Content, int64(in.OffIn), int64(in.OffOut), int64(min(in.Len, maxCopy)))
		return err
	}, func(archive.Content) error {
		isArchived = true
		return nil
	})
	if isArchived {
		return 0, fuse.ENOTSUP // the kernel then reads and writes
	} else if err != nil {
		dst.File.KernelView.Distrust()
	}
	if copied > 0 {
		dst.File.KernelView.Wrote(int64(in.OffOut) + copied)
		return uint32(copied), fuse.OK
	}
	if _, damaged := errors.AsType[*store.DamageError](err); damaged {
		return 0, fs.status(src.File, "copy", err)
	}
	return 0, fs.status(dst.File, "copy", err)
}

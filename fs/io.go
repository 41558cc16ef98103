package fs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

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
	h := fs.files.get(in.Fh)
	if fs.options.Shared && h.direct {
		_ = h.file.Refresh() // no stat comes first, to catch up with other hosts; a failure is left for the read to meet
	}
	view, err := h.reader.View(int64(in.Offset), int(in.Size))
	if err != nil {
		return nil, fs.status(h.node, "read", err)
	}
	if view.Len < int(in.Size) && !h.node.cached.MayEndAt(h.file.Size()) {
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
	h := fs.files.get(in.Fh)
	fromMapping := in.WriteFlags&fuse.WRITE_CACHE != 0
	if !fromMapping {
		h.setFlushed(false)
	}
	var written int
	var err error
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 && h.node.setID.Load() {
		err = fs.dropSetID(h.node, in.Caller)
	}
	switch {
	case err != nil:
	case fromMapping:
		h.node.cached.WriteBack(data, int64(in.Offset), func() { written, err = h.file.WriteAt(data, int64(in.Offset)) })
	default:
		// A program meets the error on its next write.
		if written, err = fs.write(h, in, data); written > 0 {
			err = nil
		}
	}
	if written < len(data) {
		h.node.cached.DistrustPages() // they may keep what was refused
	}
	return uint32(written), fs.status(h.node, "write", err)
}

// write places an append itself where the kernel may not know the end of the file.
func (fs *filesystem) write(h *handle, in *fuse.WriteIn, data []byte) (written int, err error) {
	cached, offset, size := &h.node.cached, int64(in.Offset), h.file.Size()
	misplaced := in.Flags&unix.O_APPEND != 0 && (fs.options.Shared && h.direct || cached.Misplaced(offset, size))
	if misplaced {
		offset = size
	}
	write := func() { written, err = h.file.WriteAt(data, offset) }
	switch direct := h.direct || in.Flags&unix.O_DIRECT != 0; {
	case direct:
		cached.WriteDirect(data, offset, size, h.direct, write)
	case misplaced:
		cached.WriteMisplaced(write)
	default:
		write()
	}
	if written > 0 {
		cached.Wrote(offset + int64(written))
	}
	return written, err
}

func (fs *filesystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	h, from := fs.files.get(in.Fh), int64(in.Offset)
	var offset int64
	var err error
	found := from >= 0 && from < h.file.Size()
	if found && in.Whence == unix.SEEK_DATA {
		offset, found, err = h.file.NextData(from)
	} else if found {
		offset, err = h.file.NextHole(from)
	}
	if err == nil && !found {
		return fuse.Status(unix.ENXIO)
	}
	out.Offset = uint64(offset)
	return fs.status(h.node, "seek", err)
}

// Fallocate reserves nothing: what a range will take is known only once it is written.
func (fs *filesystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const zeroing = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(zeroing|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	h := fs.files.get(in.Fh)
	var err error
	if in.Mode&unix.FALLOC_FL_KEEP_SIZE == 0 {
		if err = h.file.Grow(int64(in.Offset + in.Length)); err == nil {
			h.node.cached.Wrote(int64(in.Offset + in.Length))
		}
	}
	if err == nil && in.Mode&zeroing != 0 {
		err = h.file.Zero(int64(in.Offset), int64(in.Length))
	}
	if err != nil {
		h.node.cached.Distrust()
	}
	return fs.status(h.node, "fallocate", err)
}

func (fs *filesystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	src, dst := fs.files.get(in.FhIn), fs.files.get(in.FhOut)
	copied, err := dst.file.CopyFrom(src.file, int64(in.OffIn), int64(in.OffOut), int64(min(in.Len, maxCopy)))
	if err != nil {
		dst.node.cached.Distrust()
	}
	if copied > 0 {
		dst.node.cached.Wrote(int64(in.OffOut) + copied)
		return uint32(copied), fuse.OK
	}
	if _, damaged := errors.AsType[*store.DamageError](err); damaged {
		return 0, fs.status(src.node, "copy", err)
	}
	return 0, fs.status(dst.node, "copy", err)
}

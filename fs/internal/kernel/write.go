package kernel

import (
	"io"
	"os"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Content is a file that is open for writing.
type Content interface {
	io.WriterAt
	Size() int64
}

// Write stores the data of a request, on a handle that got these OpenFlags, and keeps the kernel's pages true to it.
func (n *Node) Write(in *fuse.WriteIn, openFlags uint32, data []byte, to Content) (written int, err error) {
	offset, size, direct := int64(in.Offset), to.Size(), openFlags&fuse.FOPEN_DIRECT_IO != 0
	fromMapping := in.WriteFlags&fuse.WRITE_CACHE != 0
	misplaced := !fromMapping && in.Flags&unix.O_APPEND != 0 && (n.cache.Shared && direct || n.isMisplaced(offset, size))
	if misplaced {
		offset = size
	}
	growsLastPage := offset+int64(len(data)) > size && size%int64(os.Getpagesize()) != 0
	switch {
	case fromMapping:
		written, err = n.writeBack(data, offset, to)
	case direct || in.Flags&unix.O_DIRECT != 0 && (growsLastPage || misplaced):
		written, err = n.writeDirect(data, offset, to)
	default:
		written, err = to.WriteAt(data, offset)
		if misplaced {
			n.doubt()
			go func() {
				n.Distrust() // it waits for the write's own pages, which are the wrong ones
				n.distrustPages()
			}()
		}
	}
	if written > 0 && !fromMapping {
		n.Wrote(offset + int64(written))
	}
	if written < len(data) {
		n.distrustPages() // they may keep what was refused
	}
	return written, err
}

// isMisplaced reports whether an append that comes with offset belongs at size instead.
// Otherwise a program has chosen the offset, by RWF_NOAPPEND.
func (n *Node) isMisplaced(offset, size int64) bool {
	if offset == size && n.sizeInDoubt() {
		n.doubtSince.Store(0)
	}
	return offset != size && n.sizeInDoubt() || offset > size && n.everDoubted.Load()
}

// directWrite is data that the kernel's pages may lack.
type directWrite struct {
	data   []byte
	offset int64
}

// writeDirect drops the pages that a write has bypassed, before the kernel hears that it is done. The
// kernel would first raise the size, and show the padding of the old last page as content.
func (n *Node) writeDirect(data []byte, offset int64, to Content) (int, error) {
	n.mu.Lock() // so that no answer tells the new size sooner
	defer n.mu.Unlock()
	n.setDirect(&directWrite{data, offset})
	defer n.setDirect(nil)
	if size := to.Size(); offset+int64(len(data)) > size {
		defer n.dropPages(min(offset, size), 0)
	} else {
		defer n.dropPages(offset, int64(len(data)))
	}
	return to.WriteAt(data, offset)
}

func (n *Node) setDirect(w *directWrite) {
	n.writingBack.Lock()
	defer n.writingBack.Unlock()
	n.direct = w
}

// writeBack keeps a mapping's pages, as they are dropped, from undoing the direct write that they have missed.
func (n *Node) writeBack(pages []byte, offset int64, to Content) (int, error) {
	n.writingBack.Lock()
	defer n.writingBack.Unlock()
	if w := n.direct; w != nil {
		from := max(offset, w.offset)
		copy(pages[min(from-offset, int64(len(pages))):], w.data[min(from-w.offset, int64(len(w.data))):])
	}
	return to.WriteAt(pages, offset)
}

// Wrote follows a change that reaches to end. The kernel sends such changes one at a time.
func (n *Node) Wrote(end int64) { n.sizeAtLeast.Store(max(n.sizeAtLeast.Load(), end)) }

// Truncate runs truncate, to give the file this size.
func (n *Node) Truncate(size int64, truncate func(size int64) error) error {
	n.sizeAtLeast.Store(min(n.sizeAtLeast.Load(), size))
	err := truncate(size)
	if err == nil {
		n.Wrote(size)
	}
	return err
}

// MayEndAt reports whether a read may be cut short at end. If a write or a notification comes
// at the same time, the kernel does not believe a short read, and shows the rest of its pages as NULs.
func (n *Node) MayEndAt(end int64) bool { return end >= n.sizeAtLeast.Load() }

package fs

import "golang.org/x/sys/unix"

const (
	// maxPreloaded is about what the kernel would read ahead for the first read.
	maxPreloaded = 128 << 10
	// preloadsFrom is the protocol of Linux 6.12. Earlier kernels may leave garbage
	// in a stored page past the end of the file (CVE-2024-44947).
	preloadsFrom = 41
)

// preload puts all of a small file into the kernel's cache, which saves a read and the
// stat that follows one. It reports whether it did; a failure is left for that read to meet.
func (fs *filesystem) preload(h *handle, flags uint32) bool {
	n := h.node
	if fs.protocol < preloadsFrom || flags&unix.O_DIRECT != 0 || !fs.isOursAlone(n) {
		return false
	}
	// With no other handle, no write can overtake these bytes, and no request holds their pages.
	n.openMu.Lock()
	defer n.openMu.Unlock()
	size := h.file.Size()
	if h.handles > 1 || size == 0 || size > maxPreloaded {
		return false
	}
	view, err := h.reader.View(0, int(size))
	if err != nil {
		return false
	}
	defer view.Release()
	content := view.Slices[0]
	if len(view.Slices) > 1 {
		content = make([]byte, view.Len)
		view.CopyTo(content)
	}
	return fs.server.InodeNotifyStoreCache(n.id, 0, content).Ok()
}

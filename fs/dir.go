package fs

import (
	"errors"
	"io"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const direntBufferSize = 16 << 10

// dirHandle streams a backing directory. Offsets are the backing filesystem's
// own, so a listing of any size takes one buffer.
type dirHandle struct {
	node *node
	fd   int

	mu     sync.Mutex
	buffer []byte
	unread []byte // the part of buffer that follows offset
	offset uint64
}

func (fs *filesystem) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	dir := fs.nodes.get(in.NodeId)
	var st unix.Stat_t
	fd, err := fs.openDir(dir, &st)
	if err != nil {
		return fs.status(dir, "opendir", err)
	}
	if out.Fh = fs.dirs.add(&dirHandle{node: dir, fd: fd}); fs.mayCacheListing(dir, &st) {
		out.OpenFlags |= fuse.FOPEN_CACHE_DIR | fuse.FOPEN_KEEP_CACHE
	}
	return fuse.OK
}

func (fs *filesystem) openDir(dir *node, st *unix.Stat_t) (int, error) {
	if fd, ok := fs.openToRead(dir, st); ok {
		return fd, nil
	}
	pathFD, err := fs.resolve(dir, st)
	if err != nil {
		return noFD, err
	}
	defer closeFD(pathFD)
	return openQuietly(unix.AT_FDCWD, procPath(pathFD), unix.O_RDONLY|unix.O_DIRECTORY)
}

func (fs *filesystem) ReleaseDir(in *fuse.ReleaseIn) {
	closeFD(fs.dirs.get(in.Fh).fd)
	fs.dirs.remove(in.Fh)
}

func (fs *filesystem) FsyncDir(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	h := fs.dirs.get(in.Fh)
	if !fs.writable.Load() {
		return fuse.OK
	}
	return fs.status(h.node, "fsync of a directory", h.node.SyncDir(h.fd))
}

func (fs *filesystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.list(fs.dirs.get(in.Fh), in.Offset, out.AddDirEntry)
}

func (fs *filesystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	h := fs.dirs.get(in.Fh)
	return fs.list(h, in.Offset, func(e fuse.DirEntry) bool {
		entry := out.AddDirLookupEntry(e)
		if entry == nil {
			return false
		}
		// An entry without attributes is still listed; the kernel asks for them later.
		if fs.lookUp(link{h.node, e.Name}, h.fd, fs.identify, entry) == nil {
			out.FixMode(entry.Mode)
		} else {
			*entry = fuse.EntryOut{}
		}
		return true
	})
}

// list offers the entries after offset to add, until it has no more room.
func (fs *filesystem) list(h *dirHandle, offset uint64, add func(fuse.DirEntry) bool) fuse.Status {
	h.mu.Lock()
	defer h.mu.Unlock()
	if offset != h.offset || offset == 0 && h.buffer != nil {
		if _, err := unix.Seek(h.fd, int64(offset), io.SeekStart); err != nil {
			return fs.status(h.node, "readdir", err)
		}
		h.offset, h.unread = offset, nil
	}
	for added := false; ; added = true {
		if len(h.unread) == 0 {
			// An error now would lose the entries, and the lookups, already added.
			if err := h.refill(); err != nil && !added {
				return fs.status(h.node, "readdir", err)
			} else if len(h.unread) == 0 {
				return fuse.OK
			}
		}
		var e fuse.DirEntry
		length := e.Parse(h.unread)
		e.Ino = fs.inodeNumber(h.node.device, e.Ino)
		if !add(e) {
			return fuse.OK
		}
		h.offset, h.unread = e.Off, h.unread[length:]
	}
}

func (h *dirHandle) refill() error {
	if h.buffer == nil {
		// The spare room lets Parse view the last entry as a whole dirent.
		h.buffer = make([]byte, direntBufferSize+unix.NAME_MAX+32)
	}
	length, err := uninterrupted(func() (int, error) { return unix.Getdents(h.fd, h.buffer[:direntBufferSize]) })
	h.unread = h.buffer[:max(length, 0)]
	if errors.Is(err, unix.ENOENT) {
		return nil // a deleted directory is empty
	}
	return err
}

package fs

import (
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
)

const direntBufferSize = 16 << 10

// dirHandle streams a backing directory. Offsets are the backing filesystem's
// own, so a listing of any size takes one buffer.
type dirHandle struct {
	files.Dir

	mu     sync.Mutex
	buffer []byte
	unread []byte // the part of buffer that follows offset
	offset uint64
}

func (fs *filesystem) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	f := fs.files.Get(in.NodeId)
	dir, cacheable, err := f.OpenDir()
	if err != nil {
		return fs.pathStatus(&in.InHeader, f, "opendir", err)
	}
	if out.Fh = fs.dirs.add(&dirHandle{Dir: files.Dir{File: f, Backing: dir}}); cacheable {
		out.OpenFlags |= fuse.FOPEN_CACHE_DIR | fuse.FOPEN_KEEP_CACHE
	}
	return fuse.OK
}

func (fs *filesystem) ReleaseDir(in *fuse.ReleaseIn) {
	fs.dirs.get(in.Fh).Backing.Close()
	fs.dirs.remove(in.Fh)
}

func (fs *filesystem) FsyncDir(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	h := fs.dirs.get(in.Fh)
	if !fs.files.IsWritable() {
		return fuse.OK
	}
	return fs.status(h.File, "fsync of a directory", h.Backing.SyncDir())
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
		if fs.lookUp(h.Dir, e.Name, entry) == nil {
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
		if err := h.Backing.SeekDir(int64(offset)); err != nil {
			return fs.status(h.File, "readdir", err)
		}
		h.offset, h.unread = offset, nil
	}
	for added := false; ; added = true {
		if len(h.unread) == 0 {
			// An error now would lose the entries, and the lookups, already added.
			if err := h.refill(); err != nil && !added {
				return fs.status(h.File, "readdir", err)
			} else if len(h.unread) == 0 {
				return fuse.OK
			}
		}
		var e fuse.DirEntry
		length := e.Parse(h.unread)
		e.Ino = fs.files.Names.InodeNumber(h.Node, e.Ino)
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
	length, err := h.Backing.ReadDir(h.buffer[:direntBufferSize])
	h.unread = h.buffer[:length]
	return err
}

package fs

import (
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
)

const direntBufferSize = 16 << 10

// dirHandle streams a backing directory. Offsets are the backing filesystem's own, so a listing
// of any size takes one buffer. Only a directory with archived names is read whole, into merged.
type dirHandle struct {
	mu sync.Mutex
	*files.Listing
	buffer []byte
	unread []byte // the part of buffer that follows offset
	offset uint64
	merged *mergedDir
}

func (fs *filesystem) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	f := fs.files.Get(in.NodeId)
	return fs.pathStatus(&in.InHeader, f, "opendir", fs.files.Look(func() error {
		listing, cacheable, err := f.OpenDir()
		if err != nil {
			return err
		}
		if out.Fh = fs.dirs.add(&dirHandle{Listing: listing}); cacheable {
			out.OpenFlags |= fuse.FOPEN_CACHE_DIR | fuse.FOPEN_KEEP_CACHE
		}
		return nil
	}))
}

func (fs *filesystem) ReleaseDir(in *fuse.ReleaseIn) {
	h := fs.dirs.get(in.Fh)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.Close()
	fs.dirs.remove(in.Fh)
}

// withDirHandle runs a request on an open directory.
func (fs *filesystem) withDirHandle(number uint64, operation string, use func(*dirHandle) error) fuse.Status {
	h := fs.dirs.get(number)
	h.mu.Lock()
	defer h.mu.Unlock()
	return fs.status(h.File, operation, fs.files.Look(func() error { return use(h) }))
}

func (fs *filesystem) FsyncDir(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	if !fs.files.IsWritable() {
		return fuse.OK
	}
	return fs.withDirHandle(in.Fh, "fsync of a directory", (*dirHandle).Sync)
}

func (fs *filesystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.withDirHandle(in.Fh, "readdir", func(h *dirHandle) error { return h.list(in.Offset, out.AddDirEntry) })
}

func (fs *filesystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.withDirHandle(in.Fh, "readdir", func(h *dirHandle) error {
		return h.list(in.Offset, func(e fuse.DirEntry) bool {
			entry := out.AddDirLookupEntry(e)
			if entry == nil {
				return false
			}
			// An entry without attributes is still listed; the kernel asks for them later.
			if fs.fillEntry(entry, func(st *unix.Stat_t) (*files.File, error) { return h.lookUp(e, st) }) == nil {
				out.FixMode(entry.Mode)
			} else {
				*entry = fuse.EntryOut{}
			}
			return true
		})
	})
}

// list offers the entries after offset to add, until it has no more room.
func (h *dirHandle) list(offset uint64, add func(fuse.DirEntry) bool) (err error) {
	if err := h.Follow(); err != nil {
		return err
	}
	if offset == 0 {
		if h.merged, err = h.merge(); err != nil {
			return err
		}
	}
	if h.SetStreaming(h.merged == nil); h.merged != nil {
		h.merged.list(offset, add)
		return nil
	}
	return h.stream(offset, add)
}

// stream is list for the real directory alone.
func (h *dirHandle) stream(offset uint64, add func(fuse.DirEntry) bool) error {
	if !h.Backing.IsOpen() {
		return nil // it was read to its end, and has been archived since
	}
	if offset != h.offset || offset == 0 && h.buffer != nil {
		if err := h.Backing.SeekDir(int64(offset)); err != nil {
			return err
		}
		h.offset, h.unread = offset, nil
	}
	for added := false; ; {
		e, length, hidden, err := h.next()
		switch {
		case added && (err != nil || length == 0):
			return nil //nolint:nilerr // an error now would lose the entries, and the lookups, already added
		case err != nil:
			return err
		case length == 0:
			h.SetStreaming(false)
			return nil
		case !hidden && !add(e):
			return nil
		}
		h.offset, h.unread, added = e.Off, h.unread[length:], added || !hidden
	}
}

// next parses the entry that follows offset. Its length is 0 at the end.
func (h *dirHandle) next() (e fuse.DirEntry, length int, hidden bool, err error) {
	if len(h.unread) == 0 {
		if err := h.refill(); len(h.unread) == 0 {
			return e, 0, false, err
		}
	}
	length = e.Parse(h.unread)
	e.Ino = h.ShownAt(e.Name, e.Ino)
	hidden, err = h.Hides(e.Name)
	return e, length, hidden, err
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

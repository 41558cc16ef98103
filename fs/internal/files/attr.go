package files

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/kernel"
	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// header is what a closed file's header said while the file had this stamp.
type header struct {
	stamp kernel.Stamp
	size  int64
	// info is kept where it took a scan of a classic file or a log.
	info *store.Info
	// atRest is set if the header was sound, and no change awaits its mark.
	atRest bool
}

func newHeader(st *unix.Stat_t, info store.Info) *header {
	h := &header{stamp: kernel.StampOf(st), size: info.Size(), atRest: info.Settled()}
	if info.IsClassic() || !info.Settled() {
		h.info = new(info)
	}
	return h
}

// knownHeader returns nil unless the file is still as st says. The caller holds mu.
func (f *File) knownHeader(st *unix.Stat_t) *header {
	if f.header == nil || f.header.stamp != kernel.StampOf(st) {
		return nil
	}
	return f.header
}

// Stat gives the attributes that users see.
func (f *File) Stat(out *unix.Stat_t) error {
	if a := f.stored(); a != nil {
		f.statArchived(a, out)
		return nil
	} else if f.IsRegular() && !f.IsOursAlone() {
		f.catchUp()
	}
	return f.With(func(file backing.File, st *unix.Stat_t) (err error) {
		switch {
		case !f.IsRegular():
			f.present(st)
		case f.open != nil:
			f.presentOpen(st)
		default:
			err = f.presentClosed(st, func() (backing.File, error) {
				return f.Volume.OpenCurrent(false, func() (backing.File, error) { return f.reopen(file, st, unix.O_RDONLY) })
			})
			// The daemon may not read it, so no one can through the mount.
			if errors.Is(err, unix.EACCES) {
				err = nil
				f.presentSize(st, st.Size, time.Time{})
			}
		}
		*out = *st
		return err
	})
}

// statEntry is Stat for a file that was just found as st, at a name in dir. If nothing has touched it yet,
// st is still true, and one open will do. Listing a directory takes that way.
func (f *File) statEntry(dir backing.File, name string, st *unix.Stat_t) error {
	if !f.IsRegular() {
		f.present(st)
		return nil
	}
	f.mu.Lock()
	untouched := f.open == nil && f.header == nil && f.presentClosed(st, func() (backing.File, error) {
		var now unix.Stat_t
		blob, err := dir.Open(name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY)
		if err == nil && (blob.Stat(&now) != nil || now.Dev != st.Dev || now.Ino != st.Ino || now.Mode != st.Mode) {
			blob.Close()
			return backing.File{}, unix.ESTALE
		}
		return blob, err
	}) == nil
	f.mu.Unlock()
	if untouched {
		return nil
	}
	return f.Stat(st)
}

// catchUp lets an open file see the commits of another host, or of its twin. A failure is left for a read to meet.
func (f *File) catchUp() {
	if !f.opening.TryLock() {
		return
	}
	defer f.opening.Unlock()
	// Under Shared, the kernel drops its pages by itself.
	if f.open != nil && !f.HasWriter() && f.open.Content.Refresh() == nil && !f.set.config.Shared {
		f.KernelView.SyncPages(f.open.Content.Info())
	}
}

// presentClosed reads the plain size from the header, unless it is known. A file that is no
// blob, or lies on a bad sector, shows its stored size: it must still be listed and deleted.
func (f *File) presentClosed(st *unix.Stat_t, open func() (backing.File, error)) error {
	known := f.knownHeader(st)
	// Another host's commit can leave the stamp as it was.
	if st.Size > 0 && (known == nil || f.set.config.Shared && (known.info == nil || !known.info.IsClassic())) {
		blob, err := open()
		if err != nil {
			return err
		}
		info, err := store.Probe(blob)
		f.noteIfNoXattrs(blob)
		blob.Close()
		_, callFailed := errors.AsType[unix.Errno](err)
		if callFailed && !backing.IsUnreadable(err) {
			return err
		}
		if known = newHeader(st, info); err != nil {
			known.size, known.atRest = st.Size, false
		}
		if !info.Settled() && !f.set.config.Shared && f.set.IsWritable() {
			f.set.unmarked.add(f) // a crash left it so
		}
		if !callFailed { // a failing disk may answer next time
			f.header = known
		}
	}
	if known == nil {
		known = new(header)
	}
	f.presentSize(st, known.size, time.Time{})
	return nil
}

func (f *File) presentOpen(st *unix.Stat_t) {
	content := f.open.Content
	// A commit leaves a time that is close enough, and what has been shown must last.
	if content.Unstored() == 0 {
		content.RoundModTime(time.Unix(st.Mtim.Unix()), f.times.Slack(f.Volume))
	}
	written, ok := content.ModTime()
	st.Blocks += content.Unstored() / 512
	if f.presentSize(st, content.Size(), written); ok {
		st.Mtim = backing.Timespec(written)
	}
}

// presentSize is present for a regular file, which was last written then, if that is not zero.
func (f *File) presentSize(st *unix.Stat_t, size int64, written time.Time) {
	if !f.HasWriter() {
		f.KernelView.ReportSize(size)
	}
	st.Size, st.Ctim = size, backing.Timespec(f.KernelView.ChangeTime(st, f.HasWriter(), written))
	if size > 0 {
		st.Blocks = max(st.Blocks, 1) // or tar --sparse would skip it
	}
	if r := f.rewrite.Load(); r != nil && r.claimed.Load() {
		st.Mtim = backing.Timespec(r.modTime)
	}
	f.present(st)
}

func (f *File) present(st *unix.Stat_t) {
	f.hadSetID.Store(st.Mode&backing.SetIDBits != 0)
	f.times.Saw(st)
	f.set.Names.Present(f.Node, st)
	if a := f.archived.Load(); a != nil && a.Copied { // its copy's own name does not count
		archive.SetLinks(&st.Nlink, uint64(a.Links)+max(uint64(st.Nlink), 1)-1)
	} else if a == nil && f.IsDir() {
		f.countSubdirectories(st)
	}
}

// HadSetID reports whether the file had set-id bits when it was last looked at.
func (f *File) HadSetID() bool { return f.hadSetID.Load() }

// isComplete reports whether another program is done with what it has added to the backing directory.
// The time that it asks for is also more than a tick of the clock that stamps a solid filesystem.
func isComplete(st *unix.Stat_t) bool { return time.Since(time.Unix(st.Ctim.Unix())) > 2*time.Second }

// Lifetimes are how long the kernel may keep the file's name, and the attributes that Stat has just given.
// Others may add files to the backing directory but not change them, so what is complete changes only through us.
func (f *File) Lifetimes(st *unix.Stat_t) (name, attributes time.Duration) {
	if f.stored() != nil {
		return f.set.Kernel.Lifetime(f.IsOursAlone()), f.set.Kernel.Lifetime(true)
	}
	ours := f.IsOursAlone() && (f.MadeHere || isComplete(st))
	// A directory's attributes tell of added files.
	return f.set.Kernel.Lifetime(ours), f.set.Kernel.Lifetime(ours && !f.IsDir() && (!f.IsRegular() || f.isAtRest()))
}

// isAtRest reports whether the file is as it was last read, and no commit is due that would change it unseen.
func (f *File) isAtRest() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.header != nil && f.header.atRest && f.KernelView.WasLastSeenAt(f.header.stamp.Ctime) && !f.HasWriter()
}

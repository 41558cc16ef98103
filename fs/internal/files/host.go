package files

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
)

// An archive tells its host what has moved, and the nodes and open files follow. All of it runs alone.

var _ archive.Host = (*openArchive)(nil)

func (in *openArchive) fileAt(path string, st *unix.Stat_t) *File {
	s := in.top.set
	if id := archive.CopyID(strings.TrimPrefix(path, in.CopiesPath()+"/")); id != 0 && path == in.CopyPath(id) {
		if f := in.fileOf(id); f != nil {
			return f
		}
	}
	return s.of(s.Names.Find(in.top.Node, path, st))
}

func (in *openArchive) fileOf(inode uint64) *File {
	s := in.top.set
	return s.of(s.Names.Archived(in.idOf(inode)))
}

// IsBusy implements archive.Host.
func (in *openArchive) IsBusy(path string, st *unix.Stat_t, digest uint64) bool {
	f := in.fileAt(path, st)
	if f != nil && f.isBusy(st) {
		return true
	}
	return digest != 0 && in.top.Volume.MayHaveTwins() && slices.ContainsFunc(in.top.set.joinWriters(nil), func(w writerCommit) bool {
		return w.commit.Digest() == digest && (w.commit.Size() > 0 || w.file.MayHaveUnknownNames())
	})
}

func (f *File) isBusy(st *unix.Stat_t) bool {
	if f.IsDir() {
		return f.streamedListings.Load() > 0
	}
	if o := f.opened(); o != nil {
		f.set.stopLingering(o)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	// Where a file is not its inode, deleting it would harm even a reader.
	isOpen := f.HasWriter() || f.hasWritingStream() || f.open != nil && f.Volume.WantsClosedFiles()
	return isOpen || f.HasHiddenLinks(st) || f.rewrite.Load() != nil || f.set.unmarked.has(f)
}

// Archived implements archive.Host.
func (in *openArchive) Archived(path string, st *unix.Stat_t, e archive.Entry) {
	if f := in.fileAt(path, st); f != nil && f.set.Names.MoveIn(f.Node, in.idOf(e.ID)) {
		f.follow(&archived{in, e})
	}
}

// Changed implements archive.Host.
func (in *openArchive) Changed(e archive.Entry) {
	f := in.fileOf(e.ID)
	if f == nil {
		return
	}
	if f.follow(&archived{in, e}); e.Removed && !f.IsDir() {
		f.set.mu.Lock()
		defer f.set.mu.Unlock()
		if f.set.byID[f.ID] == f {
			in.removed[f] = true
		}
	}
}

// follow takes the file's new state in the archive.
func (f *File) follow(now *archived) {
	wasStored := f.stored() != nil
	if now.Copied {
		f.set.Names.SetCopy(f.Node, now.in.CopyPath(now.ID))
	}
	f.opening.Lock()
	f.archived.Store(now)
	f.opening.Unlock()
	switch {
	case now.Copied && wasStored:
		f.cameOut()
	case !now.Copied && !wasStored:
		f.revokeRewrite()
		for _, s := range f.openStreams() {
			s.dropHandle()
		}
		f.set.Names.SetCopy(f.Node, "")
		f.moved()
	}
}

// Restored implements archive.Host.
func (in *openArchive) Restored(inode uint64, path string) {
	f := in.fileOf(inode)
	if f == nil {
		return
	}
	// The node need not know that name, if it was found by another.
	f.set.Names.SetCopy(f.Node, path)
	f.archived.Store(nil)
	f.cameOut()
	f.set.Names.MoveOut(f.Node)
}

// cameOut opens the backing file for those who have the file open, while it is sure to be there. A failure is left for their next call to meet.
func (f *File) cameOut() {
	f.moved()
	backingFile, _ := f.set.Names.Open(f.Node, new(unix.Stat_t)) // that tells the node its number
	backingFile.Close()
	for _, s := range f.openStreams() {
		_ = s.attach()
	}
}

// moved forgets what was known of the former backing file.
func (f *File) moved() {
	f.mu.Lock()
	f.header, f.noXattrsUntil = nil, 0
	f.mu.Unlock()
	f.moves.Add(1)
	f.binding.Store(nil)
	f.KernelView.DropAttributes()
}

func (in *openArchive) removedFiles() []*File {
	in.top.set.mu.Lock()
	defer in.top.set.mu.Unlock()
	return slices.Collect(maps.Keys(in.removed))
}

// InUse implements archive.Host. A deleted file that nobody has open cannot be opened afterwards.
func (in *openArchive) InUse() (entries []archive.Entry) {
	for _, f := range in.removedFiles() {
		switch a := f.archived.Load(); {
		case in.hasLooseNames(a):
			in.Restored(a.ID, in.CopyPath(a.ID)) // its copy is about to go
			in.top.set.mu.Lock()
			delete(in.removed, f)
			in.top.set.mu.Unlock()
		case len(f.openStreams()) > 0:
			entries = append(entries, a.Entry)
		default:
			f.isReclaimed.Store(true)
		}
	}
	return entries
}

func (in *openArchive) hasLooseNames(a *archived) bool {
	var st unix.Stat_t
	return a.Copied && in.Top().StatAt(in.CopyPath(a.ID), &st) == nil && st.Nlink > 1
}

// releaseArchived follows the forgetting of a file. It is called under Set.mu.
func (s *Set) releaseArchived(f *File) {
	a := f.archived.Load()
	if a == nil || !a.in.removed[f] {
		return
	}
	if delete(a.in.removed, f); !a.Copied {
		return
	}
	s.releasing.Go(func() {
		a.in.inService.RLock()
		defer a.in.inService.RUnlock()
		if a.in.IsOpen() {
			_ = a.in.Release(a.Entry) // or the next job or mount does
		}
	})
}

package files

import (
	"errors"
	"iter"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/kernel"
	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// Listing is a program's open of a directory. Its user runs one method at a time.
type Listing struct {
	// Dir has the real directory open for reading, if there is one.
	Dir
	moves uint32 // of the file, when that was opened
	// isStreaming says that a program is partway through the real directory, and would miss a name that was archived now.
	isStreaming bool
}

// OpenDir also says whether the kernel may keep the listing that it has.
func (f *File) OpenDir() (l *Listing, cacheable bool, err error) {
	l = &Listing{Dir: Dir{File: f}}
	var st unix.Stat_t
	if err := l.open(&st); err != nil {
		return nil, false, err
	}
	b, err := l.bind()
	if err != nil {
		l.Close()
		return nil, false, err
	}
	cacheable = b.Listing == 0 && f.IsOursAlone() && isComplete(&st) && f.KernelView.MayCacheListing(kernel.StampOf(&st))
	l.SetStreaming(cacheable) // the kernel may go through its own copy, and ask for the rest
	return l, cacheable, nil
}

func (l *Listing) open(st *unix.Stat_t) (err error) {
	l.Backing.Close()
	if l.Backing, l.moves = (backing.File{}), l.File.moves.Load(); l.stored() != nil {
		return nil
	}
	if l.Backing = l.set.Names.OpenToRead(l.Node, st); l.Backing.IsOpen() {
		return nil
	}
	return l.With(func(path backing.File, current *unix.Stat_t) (err error) {
		*st = *current
		l.Backing, err = path.Reopen(unix.O_RDONLY | unix.O_DIRECTORY)
		return err
	})
}

// Follow comes first in each request. It catches up with a directory that has been archived, or made real.
func (l *Listing) Follow() error {
	if l.moves == l.File.moves.Load() && (l.Backing.IsOpen() || l.stored() != nil) {
		return nil
	}
	return l.open(new(unix.Stat_t))
}

// SetStreaming says whether the program is partway through the real directory.
func (l *Listing) SetStreaming(is bool) {
	switch {
	case is == l.isStreaming:
	case is:
		l.streamedListings.Add(1)
	default:
		l.streamedListings.Add(-1)
	}
	l.isStreaming = is
}

// Close comes last.
func (l *Listing) Close() {
	l.SetStreaming(false)
	l.Backing.Close()
}

// Sync makes the directory's names durable.
func (l *Listing) Sync() error {
	if err := l.Follow(); err != nil {
		return err
	}
	b, err := l.bind()
	if l.Backing.IsOpen() {
		err = errors.Join(err, l.Backing.SyncDir())
	}
	if b != nil && b.in != nil {
		err = errors.Join(err, b.in.Sync())
	}
	return err
}

// Hides reports whether a real name is an archive's own. It fails on the marker of an archive that is missing.
func (d Dir) Hides(name string) (bool, error) {
	if len(name) < len(archive.DirName) || !strings.EqualFold(name[:len(archive.DirName)], archive.DirName) {
		return false, nil
	}
	b, err := d.bind()
	if err != nil {
		return false, err
	} else if b.in != nil && b.in.Hides(b.Directory, name) {
		return true, nil
	}
	return false, archive.RefuseStray(d.Backing, name)
}

// ArchivedNames gives those of the directory, each with the inode number that users see as its ID. It is nil if the directory has no listing.
func (d Dir) ArchivedNames() (iter.Seq2[archive.Name, error], error) {
	b, err := d.bind()
	if err != nil || b.Listing == 0 {
		return nil, err
	}
	return func(yield func(archive.Name, error) bool) {
		for name, err := range b.in.Names(b.Listing) {
			if name.ID = d.set.Names.ShownAt(d.link(name.Name), b.in.shownNumber(name.ID)); !yield(name, err) {
				return
			}
		}
	}, nil
}

// Spelling is the same for a loose name and the archived one that it hides.
func (d Dir) Spelling(name string) string {
	if b, _ := d.bind(); b != nil && b.in != nil {
		return b.in.Spelling(name)
	}
	return name
}

// ShownAt is the inode number that users see for a real name, whose own is inode.
func (d Dir) ShownAt(name string, inode uint64) uint64 {
	if !d.set.hasArchives() {
		return d.set.Names.InodeNumber(d.Node, inode)
	}
	return d.set.Names.ShownAt(d.link(name), inode)
}

// Numbers are those that users see for the directory and its parent.
func (d Dir) Numbers() (own, parent uint64) {
	var st unix.Stat_t
	d.set.Names.Present(d.Node, &st)
	if own = st.Ino; d.set.Names.Parent(d.Node) != nil {
		d.set.Names.Present(d.set.Names.Parent(d.Node), &st)
	}
	return own, st.Ino
}

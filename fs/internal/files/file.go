package files

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/kernel"
	"lz78fs/fs/internal/names"
	"lz78fs/internal/backing"
)

// File is a node of any kind, with its state. Only a regular one is ever opened.
type File struct {
	*names.Node
	KernelView kernel.Node

	set      *Set
	times    backing.Times
	hadSetID atomic.Bool
	rewrite  atomic.Pointer[rewrite]
	// attributeChanges counts the changes of attributes under way, which a rewrite would undo.
	attributeChanges atomic.Int32

	// archived is nil while the file is loose. moves counts how often it has gained or lost a backing file.
	archived atomic.Pointer[archived]
	moves    atomic.Uint32
	// isReclaimed says that it was deleted from an archive, whose bundles may no longer have its content.
	isReclaimed atomic.Bool
	// These are for a directory.
	holdsNoArchive   atomic.Bool
	streamedListings atomic.Int32
	holds            atomic.Pointer[openArchive]
	binding          atomic.Pointer[binding]

	copying sync.Mutex
	opening sync.Mutex
	mu      sync.Mutex
	open    *openFile // set under both locks
	header  *header
	streams []*Stream
	// lostName says that the name which the blob is opened by may be gone. Where a filesystem is not
	// solid, calls other than reads and writes may go by that name. It stays set, as an open may be under way.
	lostName bool
	// noXattrsUntil is how long it is taken to have no extended attributes.
	noXattrsUntil time.Duration
}

// Path names the file for a log line or a rule.
func (f *File) Path() string { return f.set.Names.Path(f.Node) }

func (f *File) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", f.Path(), err)
}

func (f *File) link(name string) names.Link { return names.Link{Dir: f.Node, Name: name} }

// IsOursAlone reports whether the file is on a disk that no other mount writes to.
func (f *File) IsOursAlone() bool {
	s := f.set
	return f.Volume.IsSolid() && !s.config.Shared && (s.IsWritable() || !s.dir.HasSharedWriter())
}

// HasWriter is for the function that With runs, or another that holds one of the file's locks.
func (f *File) HasWriter() bool { return f.open != nil && f.open.writers > 0 }

func (f *File) opened() *openFile {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.open
}

// With runs use on a descriptor of the file, which may be O_PATH, and on its current attributes.
// A regular file is not opened, closed or deleted meanwhile.
func (f *File) With(use func(file backing.File, st *unix.Stat_t) error) error {
	var st unix.Stat_t
	var open *openFile
	if f.stored() != nil {
		return notLooseError{f}
	} else if f.IsRegular() {
		f.mu.Lock()
		defer f.mu.Unlock()
		open = f.open
	}
	if open == nil || f.lostName {
		file, err := f.set.Names.Open(f.Node, &st)
		if err == nil {
			defer file.Close()
			return use(file, &st)
		} else if open == nil {
			return err
		}
	}
	if err := f.Node.Stat(open.blob.File, &st); err != nil {
		return err
	}
	return use(open.blob.File, &st)
}

// reopen opens for I/O what With gave. The kernel has checked the caller's rights.
func (f *File) reopen(file backing.File, st *unix.Stat_t, flags int) (backing.File, error) {
	if !f.set.IsWritable() {
		return file.Reopen(flags)
	}
	before := *st
	opened, err := file.ReopenLending(flags, st)
	if st.Ctim != before.Ctim {
		f.KernelView.BeforeOwnChanges(&before)
		f.KernelView.AfterOwnChanges(st)
	}
	return opened, err
}

// reopenBlob is reopen for reading or writing the content.
func (f *File) reopenBlob(file backing.File, st *unix.Stat_t, flags int) (backing.File, error) {
	return f.Volume.OpenCurrent(f.set.config.Shared, func() (backing.File, error) { return f.reopen(file, st, flags) })
}

// openBlob is With and reopenBlob.
func (f *File) openBlob(flags int) (blob backing.File, err error) {
	err = f.With(func(file backing.File, st *unix.Stat_t) (err error) {
		blob, err = f.reopenBlob(file, st, flags)
		return err
	})
	return blob, err
}

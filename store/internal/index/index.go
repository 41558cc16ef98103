// Package index maps chunk numbers to records with a copy-on-write radix tree
// whose pages are read on demand.
package index

import "lz78fs/store/internal/format"

const (
	// maxLoaded bounds the pages that one index keeps in memory.
	maxLoaded = 512
	// pageFootprint is what the allocator takes for a page.
	pageFootprint = 4864
)

// Refs is the content of one page.
type Refs = [format.Fanout]format.Ref

// Place is a position in the tree: level 0 is a chunk, and above it are pages.
type Place struct {
	Level int
	First int64 // the lowest chunk number at or under this place
}

// Span is the number of chunks at or under the place.
func (p Place) Span() int64 { return 1 << (format.FanoutShift * p.Level) }

// Limit is the first chunk number past the place.
func (p Place) Limit() int64 { return p.First + p.Span() }

func (p Place) child(i int) Place {
	return Place{p.Level - 1, p.First + int64(i)*(p.Span()>>format.FanoutShift)}
}

func (p Place) childIndex(number int64) int {
	return int((number - p.First) >> (format.FanoutShift * (p.Level - 1)))
}

// ReadPage fills refs from the page that ref leads to.
type ReadPage func(refs *Refs, ref format.Ref, at Place) error

// Storage takes an index's changes.
type Storage interface {
	// WritePage stores a page that is not all holes in a new record.
	WritePage(refs *Refs, at Place) (format.Ref, error)
	// Release is told of each record that the index stops leading to.
	Release(ref format.Ref)
}

// slot is a child of a page. While its page is dirty, ref is the page's
// previous record, and every page above is dirty too.
type slot struct {
	ref  format.Ref
	page *page // nil until loaded, and always at level 0
}

func (s *slot) isHole() bool { return s.page == nil && s.ref.IsHole() }

type page struct {
	slots [format.Fanout]slot
	dirty bool
}

// Index is the tree of one blob. It is not safe for concurrent use. A method
// that fails leaves the mapping as it was.
type Index struct {
	readPage ReadPage
	storage  Storage
	root     slot
	depth    int
	loaded   int // at least the number of pages in memory
	dirty    int // at least the number of those that are dirty
}

// New returns the index that header leads to. One that is only read needs no storage.
func New(header format.Header, readPage ReadPage, storage Storage) *Index {
	return &Index{readPage: readPage, storage: storage, root: slot{ref: header.Root}, depth: int(header.Depth)}
}

// Root returns what a header needs. It is current after Flush.
func (x *Index) Root() (root format.Ref, depth int) { return x.root.ref, x.depth }

func (x *Index) top() Place { return Place{Level: x.depth} }

// Get returns a chunk's record, or a hole.
func (x *Index) Get(number int64) (format.Ref, error) {
	x.shed()
	s, err := x.find(Place{First: number})
	if s == nil {
		return format.Ref{}, err
	}
	return s.ref, nil
}

// find loads the pages above target and returns its slot, or nil in a hole.
func (x *Index) find(target Place) (*slot, error) {
	s, at := &x.root, x.top()
	if target.Level > at.Level || target.First >= at.Limit() {
		return nil, nil
	}
	for at.Level > target.Level {
		if s.isHole() {
			return nil, nil
		}
		if err := x.load(s, at); err != nil {
			return nil, err
		}
		i := at.childIndex(target.First)
		s, at = &s.page.slots[i], at.child(i)
	}
	return s, nil
}

func (x *Index) load(s *slot, at Place) (err error) {
	if s.page == nil {
		s.page, err = x.read(s.ref, at)
		x.loaded++
	}
	return err
}

func (x *Index) read(ref format.Ref, at Place) (*page, error) {
	var refs Refs
	if err := x.readPage(&refs, ref, at); err != nil {
		return nil, err
	}
	p := new(page)
	for i, ref := range refs {
		p.slots[i].ref = ref
	}
	return p, nil
}

// shed forgets the clean pages once too many are in memory.
func (x *Index) shed() {
	if x.loaded > maxLoaded {
		x.ForgetClean()
	}
}

// ForgetClean drops the pages that can be read again.
func (x *Index) ForgetClean() {
	x.loaded = forgetClean(&x.root)
	x.dirty = x.loaded
}

// Footprint is the memory of the pages that can be read again, and of those that wait for a Flush.
func (x *Index) Footprint() (clean, dirty int64) {
	return int64(x.loaded-x.dirty) * pageFootprint, int64(x.dirty) * pageFootprint
}

func forgetClean(s *slot) (kept int) {
	if s.page == nil || !s.page.dirty {
		s.page = nil
		return 0
	}
	for i := range s.page.slots {
		kept += forgetClean(&s.page.slots[i])
	}
	return kept + 1
}

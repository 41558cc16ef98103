package index

import (
	"iter"

	"lz78fs/store/internal/format"
)

// Entry is a chunk or a page met on a walk.
type Entry struct {
	Place
	Ref format.Ref
	Err error // why a page could not be read; the walk skips what is under it
}

// Entries yields the pages and chunks that reach chunk number from or beyond,
// in ascending order, each page before its children. It keeps no page that it reads.
func (x *Index) Entries(from int64) iter.Seq[Entry] {
	return func(yield func(Entry) bool) { x.walk(&x.root, x.top(), from, yield) }
}

func (x *Index) walk(s *slot, at Place, from int64, yield func(Entry) bool) bool {
	if s.isHole() || at.Limit() <= from {
		return true
	}
	entry, p := Entry{Place: at, Ref: s.ref}, s.page
	if at.Level > 0 && p == nil {
		p, entry.Err = x.read(s.ref, at)
	}
	if !yield(entry) {
		return false
	}
	if p == nil {
		return true
	}
	for i := range p.slots {
		if !x.walk(&p.slots[i], at.child(i), from, yield) {
			return false
		}
	}
	return true
}

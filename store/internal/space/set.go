package space

import (
	"slices"
	"sort"

	"lz78fs/store/internal/format"
)

// To bound its memory, a set forgets its smaller extents, which only ever makes space look used.
const (
	maxExtents      = 1 << 15 // past it, half are forgotten
	fewExtents      = 16      // so many are not worth counting or forgetting
	extentFootprint = 16
)

// Extent is the byte range [Start, End) of a blob.
type Extent struct{ Start, End int64 }

// Of is the extent of the record that ref leads to.
func Of(ref format.Ref) Extent { return Extent{ref.Offset, ref.End()} }

// Len is the extent's length.
func (e Extent) Len() int64 { return e.End - e.Start }

// set holds disjoint extents in ascending order; no two touch.
type set struct {
	extents []Extent
	bytes   int64
}

// firstEndingAfter is the index of the first extent with End > offset.
func (s *set) firstEndingAfter(offset int64) int {
	return sort.Search(len(s.extents), func(i int) bool { return s.extents[i].End > offset })
}

func (s *set) add(e Extent) {
	if e.Len() <= 0 {
		return
	}
	from := s.firstEndingAfter(e.Start - 1)
	to := from
	for ; to < len(s.extents) && s.extents[to].Start <= e.End; to++ {
		e = Extent{min(e.Start, s.extents[to].Start), max(e.End, s.extents[to].End)}
	}
	s.replace(from, to, e)
}

func (s *set) remove(e Extent) {
	from := s.firstEndingAfter(e.Start)
	to := from
	for to < len(s.extents) && s.extents[to].Start < e.End {
		to++
	}
	if from == to || e.Len() <= 0 {
		return
	}
	kept := make([]Extent, 0, 2)
	if first := s.extents[from]; first.Start < e.Start {
		kept = append(kept, Extent{first.Start, e.Start})
	}
	if last := s.extents[to-1]; last.End > e.End {
		kept = append(kept, Extent{e.End, last.End})
	}
	s.replace(from, to, kept...)
}

func (s *set) replace(from, to int, with ...Extent) {
	s.bytes += total(with) - total(s.extents[from:to])
	s.extents = slices.Replace(s.extents, from, to, with...)
	if len(s.extents) > maxExtents {
		s.keepLargest(len(s.extents) / 2)
	}
}

func (s *set) keepLargest(count int) {
	sort.SliceStable(s.extents, func(i, j int) bool { return s.extents[i].Len() > s.extents[j].Len() })
	s.extents = append(make([]Extent, 0, count), s.extents[:min(count, len(s.extents))]...)
	sort.Slice(s.extents, func(i, j int) bool { return s.extents[i].Start < s.extents[j].Start })
	s.bytes = total(s.extents)
}

func (s *set) footprint() int64 { return int64(max(cap(s.extents)-fewExtents, 0)) * extentFootprint }

// covering returns the extent that holds the byte at offset.
func (s *set) covering(offset int64) (Extent, bool) {
	i := s.firstEndingAfter(offset)
	if i == len(s.extents) || s.extents[i].Start > offset {
		return Extent{}, false
	}
	return s.extents[i], true
}

func (s *set) moveTo(other *set) {
	for _, e := range s.extents {
		other.add(e)
	}
	s.clear()
}

func (s *set) clear() { s.extents, s.bytes = s.extents[:0], 0 }

func total(extents []Extent) (bytes int64) {
	for _, e := range extents {
		bytes += e.Len()
	}
	return bytes
}

package space

import (
	"testing"

	"pgregory.net/rapid"
)

func TestSetMatchesABitmap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s set
		var model [64]bool
		for range 40 {
			start := rapid.Int64Range(0, 63).Draw(t, "start")
			e := Extent{start, rapid.Int64Range(start, 64).Draw(t, "end")}
			add := rapid.Bool().Draw(t, "add")
			if add {
				s.add(e)
			} else {
				s.remove(e)
			}
			for i := e.Start; i < e.End; i++ {
				model[i] = add
			}
			var bytes, runs int64
			for i, want := range model {
				if _, got := s.covering(int64(i)); got != want {
					t.Fatalf("byte %d: got %v in %v", i, got, s.extents)
				}
				if want {
					if bytes++; i == 0 || !model[i-1] {
						runs++
					}
				}
			}
			if s.bytes != bytes || int64(len(s.extents)) != runs {
				t.Fatalf("%d bytes in %v; want %d in %d runs", s.bytes, s.extents, bytes, runs)
			}
		}
	})
}

func TestAFullSetKeepsItsLargestExtents(t *testing.T) {
	var s set
	s.add(Extent{0, 5})
	for i := range int64(maxExtents) {
		s.add(Extent{10 + 2*i, 11 + 2*i})
	}
	if _, kept := s.covering(0); !kept || len(s.extents) > maxExtents || s.bytes != total(s.extents) {
		t.Errorf("%d extents, %d bytes, largest kept: %v", len(s.extents), s.bytes, kept)
	}
}

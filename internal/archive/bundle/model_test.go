package bundle

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
)

// nextFile is new, or made of an earlier one.
func nextFile(r *rand.Rand, earlier []model) model {
	var base []byte
	if len(earlier) > 0 {
		if m := earlier[r.IntN(len(earlier))]; len(m.extents) > 0 {
			base = m.extents[0].data
		}
	}
	cut, seed := r.IntN(len(base)+1), r.Uint64()
	switch r.IntN(8) {
	case 0:
		return dense(base)
	case 1:
		return dense(base[:cut], random(seed, r.IntN(100)), base[cut:])
	case 2:
		return dense(base[:cut], make([]byte, r.IntN(3*scanBlock)), base[cut:])
	case 3:
		return dense(text(seed, r.IntN(2*testContent)))
	case 4:
		var m model
		for i := range r.Uint64N(4) {
			e := extent{m.size + r.Int64N(1<<r.IntN(58)), random(seed+i, 1+r.IntN(50_000))}
			m.extents, m.size = append(m.extents, e), e.end()
		}
		m.size += r.Int64N(1 << r.IntN(58))
		return m
	}
	return dense(text(seed, r.IntN(1<<r.IntN(15))))
}

func TestFilesComeBackAsTheyWereAdded(t *testing.T) {
	seeds := uint64(4)
	if os.Getenv("LZ78FS_SOAK") != "" {
		seeds = 200
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			a, r := newArchive(t), rand.New(rand.NewPCG(seed, 1))
			if seed%3 == 0 {
				a.setCodec("lz78:1")
			}
			if seed%4 == 1 {
				must(t, a.policy.Parity.UnmarshalText([]byte("5%")))
			}
			var files []model
			var runs [][]Run
			var fresh int64
			for range 3 {
				w := a.writer()
				if seed%2 == 1 {
					w.limits.pieces, w.limits.list, w.index.limit = 7, 100, 20
				}
				for range 15 {
					m := nextFile(r, files)
					added, n := a.add(w, fmt.Sprint(len(files)), m)
					files, runs, fresh = append(files, m), append(runs, added), fresh+n
					if r.IntN(10) == 0 {
						a.flush(w)
					}
				}
				a.flush(w)
				w.Close()
			}
			a.expectOnlyKnownFiles()
			listed := map[string][]Run{}
			for _, info := range a.infos {
				fresh -= info.Live
				for _, h := range a.holdings(info) {
					listed[h.Path] = append(listed[h.Path], h.Runs...)
				}
			}
			if fresh != 0 {
				t.Errorf("the fresh bytes and the live ones differ by %d", fresh)
			}
			for i, m := range files {
				a.verify(m, runs[i])
				if got, ok := listed[fmt.Sprint(i)]; ok && !slices.Equal(got, runs[i][:len(got)]) {
					t.Errorf("file %d is listed as %v, and has the runs %v", i, got, runs[i])
				}
			}
		})
	}
}

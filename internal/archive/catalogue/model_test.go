package catalogue

import (
	"maps"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
)

// modelKey makes some keys long and unlike their neighbours, so that few records give a deep tree.
func modelKey(i int) string {
	if i == 0 {
		return ""
	}
	return numbered(i) + strings.Repeat("x", i%4*330)
}

func randomEdits(r *rand.Rand) (edits []Record) {
	const keys = 3000
	first, count, scattered, deleting := r.IntN(keys), 1+r.IntN(1<<r.IntN(12)), r.IntN(3) == 0, r.IntN(5)
	for i := range count {
		edit := Record{Key: modelKey((first + i) % keys)}
		if scattered {
			edit.Key = modelKey(r.IntN(keys))
		}
		if r.IntN(4) >= deleting {
			edit.Value = noise(r, r.IntN(60))
			if r.IntN(1000) == 0 {
				edit.Value = make([]byte, r.IntN(100_000))
			}
		}
		edits = append(edits, edit)
	}
	return edits
}

func TestBehavesAsAMap(t *testing.T) {
	for seed := range rounds(1) {
		f, r, m := newFixture(t), seeded(seed), model{}
		c := f.open(true)
		for step := range 60 {
			m.apply(t, c, randomEdits(r))
			switch r.IntN(8) {
			case 0:
				must(t, c.Fold())
				expectExactAccounts(f, c)
			case 1:
				must(t, c.write(func() error { return c.fold(routine) }))
				expectExactAccounts(f, c)
			case 2:
				must(t, c.Close())
				c = f.open(true)
			case 3:
				m.expect(t, f.open(false))
			}
			if c.Sequence() != uint64(step+1) {
				t.Fatalf("sequence %d after %d batches", c.Sequence(), step+1)
			}
			expectLookups(t, r, c, m)
		}
		m.expect(t, c)
		expectSound(t, c)
	}
}

func expectLookups(t *testing.T, r *rand.Rand, c *Catalogue, m model) {
	t.Helper()
	for range 20 {
		key := modelKey(r.IntN(3000))
		value, err := c.Get(key)
		if want, present := m[key]; err != nil || string(value) != want || (value != nil) != present {
			t.Fatalf("Get(%.10q) = %q, %v; want %q, present: %v", key, value, err, want, present)
		}
	}
	from, to, want := numbered(r.IntN(3000)), modelKey(r.IntN(3000)), maps.Clone(m)
	maps.DeleteFunc(want, func(key, _ string) bool { return key < from || to != "" && key >= to })
	if found, err := contents(c, from, to); err != nil || !maps.Equal(found, want) {
		t.Fatalf("Scan(%q, %.10q) gave %d records, %v; want %d", from, to, len(found), err, len(want))
	}
}

// expectExactAccounts holds the header's live bytes, and the directory, to what the tree really needs.
func expectExactAccounts(f *fixture, c *Catalogue) {
	f.Helper()
	needed, counted := map[uint64]int64{}, map[uint64]int64{}
	var visit func(node, []Record) error
	visit = func(n node, _ []Record) error {
		needed[n.ref.file] += int64(n.ref.length)
		p, err := c.tree.load(n)
		if err != nil || p.level == 0 {
			return err
		}
		return eachChild(n, p, nil, visit)
	}
	must(f, visit(c.tree.top(), nil))
	delete(needed, 0)
	for _, info := range c.log.header.files {
		counted[info.number] = info.live
	}
	entries, err := os.ReadDir(f.path)
	if err != nil || !maps.Equal(needed, counted) || len(entries) != 2+2*len(needed) {
		f.Fatalf("the tree needs %v, the header counts %v, the directory has %v, %v", needed, counted, entries, err)
	}
}

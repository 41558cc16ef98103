package catalogue

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"testing"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// rounds is more under LZ78FS_SOAK.
func rounds(quick int) int {
	if os.Getenv("LZ78FS_SOAK") != "" {
		return 20 * quick
	}
	return quick
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture is a catalogue's directory, on a disk whose calls a test can bend.
type fixture struct {
	testing.TB
	path  string
	disk  *disk
	dir   backing.File
	store *store.Store
}

func emptyFixture(t testing.TB, path string) *fixture {
	dir, err := backing.OpenDir(path, false)
	must(t, err)
	f := &fixture{TB: t, path: path, disk: newDisk(), store: store.New(store.Config{CacheSize: 8 << 20})}
	f.dir = dir.On(backing.NewVolume(backing.Quirks{}, f.disk))
	t.Cleanup(func() {
		f.store.Close()
		dir.Close()
	})
	return f
}

func newFixture(t testing.TB) *fixture {
	f := emptyFixture(t, t.TempDir())
	must(t, Create(f.dir, 7))
	return f
}

func (f *fixture) open(writable bool) *Catalogue {
	f.Helper()
	c, err := Open(f.dir, f.store, writable)
	must(f, err)
	f.Cleanup(func() { _ = c.Close() })
	return c
}

// model is what a catalogue should hold.
type model map[string]string

func (m model) with(edits []Record) model {
	for _, edit := range edits {
		if m[edit.Key] = string(edit.Value); edit.Value == nil {
			delete(m, edit.Key)
		}
	}
	return m
}

func (m model) apply(t testing.TB, c *Catalogue, edits []Record) {
	t.Helper()
	must(t, c.Apply(edits...))
	m.with(edits)
}

func contents(c *Catalogue, from, to string) (model, error) {
	found, last := model{}, ""
	for r, err := range c.Scan(from, to) {
		if err != nil {
			return found, err
		} else if len(found) > 0 && r.Key <= last {
			return found, fmt.Errorf("%q follows %q", r.Key, last)
		}
		found[r.Key], last = string(r.Value), r.Key
	}
	return found, nil
}

func (m model) expect(t testing.TB, c *Catalogue) {
	t.Helper()
	found, err := contents(c, "", "")
	must(t, err)
	if !maps.Equal(found, m) {
		t.Fatalf("the catalogue's %d records are not the %d expected", len(found), len(m))
	}
}

func expectSound(t testing.TB, c *Catalogue) {
	t.Helper()
	if faults := c.Check(); len(faults) > 0 {
		t.Fatalf("faults: %v", faults)
	}
}

func noise(r *rand.Rand, length int) []byte {
	b := make([]byte, length)
	for i := range b {
		b[i] = byte(r.Uint32())
	}
	return b
}

func numbered(i int) string { return fmt.Sprintf("key%07d", i) }

// span returns records that do not compress, with the keys from first on.
func span(r *rand.Rand, first, count, valueLength int) (edits []Record) {
	for i := range count {
		edits = append(edits, Record{numbered(first + i), noise(r, valueLength)})
	}
	return edits
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 78)) }

package bundle

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"lz78fs/internal/backing/backingtest"
	"lz78fs/store"
)

const (
	testChunk   = store.MinChunkSize
	testContent = 256 << 10
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func random(seed uint64, length int) []byte {
	p := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(p)
	return p
}

func text(seed uint64, length int) []byte {
	r := rand.New(rand.NewPCG(seed, 0))
	var p []byte
	for len(p) < length {
		p = fmt.Appendf(p, "INSERT INTO t VALUES (%d, 'user%d');\n", r.Uint32(), r.IntN(100))
	}
	return p[:length]
}

type extent struct {
	at   int64
	data []byte
}

func (e extent) end() int64 { return e.at + int64(len(e.data)) }

// model is a Source that is a hole outside its extents.
type model struct {
	size    int64
	extents []extent
}

func dense(parts ...[]byte) model {
	data := slices.Concat(parts...)
	return model{int64(len(data)), []extent{{0, data}}}
}

func (m model) Size() int64 { return m.size }

func (m model) ReadAt(p []byte, offset int64) (int, error) {
	if offset+int64(len(p)) > m.size {
		return 0, io.EOF
	}
	clear(p)
	for _, e := range m.extents {
		if from, to := max(e.at, offset), min(e.end(), offset+int64(len(p))); from < to {
			copy(p[from-offset:], e.data[from-e.at:to-e.at])
		}
	}
	return len(p), nil
}

func (m model) NextData(from int64) (int64, bool, error) {
	for _, e := range m.extents {
		if e.end() > from {
			return max(e.at, from), true, nil
		}
	}
	return 0, false, nil
}

// archive plays the catalogue's part.
type archive struct {
	*backingtest.Fake
	t      *testing.T
	store  *store.Store
	policy store.Policy
	infos  []Info
}

func newArchive(t *testing.T) *archive {
	// Neither a timed commit nor the number of cores may change what a test sees.
	s := store.New(store.Config{Workers: 4, CommitInterval: time.Hour})
	// SMB's quirks refuse to delete a file that is still open.
	a := &archive{Fake: backingtest.New(t, backingtest.SMB), t: t, store: s, policy: store.Policy{ChunkSize: testChunk}}
	t.Cleanup(a.store.Close)
	a.setCodec("none")
	return a
}

func (a *archive) setCodec(name string) { must(a.t, a.policy.Codec.UnmarshalText([]byte(name))) }

func (a *archive) writer() *Writer {
	w, err := NewWriter(a.t.Context(), a.Dir, a.store, a.policy, a.infos)
	must(a.t, err)
	a.t.Cleanup(w.Close)
	w.limits.content = testContent
	return w
}

func (a *archive) lookUp(number uint64) (Info, error) {
	for _, info := range a.infos {
		if info.Number == number {
			return info, nil
		}
	}
	return Info{}, os.ErrNotExist
}

func (a *archive) reader() *Reader {
	r := NewReader(a.Dir, a.store, a.lookUp, nil)
	a.t.Cleanup(r.Close)
	return r
}

func (a *archive) add(w *Writer, path string, m model) (runs []Run, fresh int64) {
	a.t.Helper()
	var done int64
	runs, fresh, err := w.Add(path, m, func(n int64) { done += n })
	if must(a.t, err); done != m.size {
		a.t.Fatalf("%s: progress of %d bytes in %d", path, done, m.size)
	}
	return runs, fresh
}

func (a *archive) flush(w *Writer) {
	a.t.Helper()
	made, err := w.Flush()
	must(a.t, err)
	a.infos = append(a.infos, made...)
}

// put archives one file in a run of its own, and verifies it.
func (a *archive) put(path string, m model) (runs []Run, fresh int64) {
	a.t.Helper()
	w := a.writer()
	defer w.Close()
	runs, fresh = a.add(w, path, m)
	a.flush(w)
	a.verify(m, runs)
	return runs, fresh
}

func (a *archive) verify(m model, runs []Run) {
	a.t.Helper()
	r := a.reader()
	defer r.Close()
	var end int64
	for i, run := range runs {
		if run.At < end || run.Length <= 0 || i > 0 && len(appendRun([]Run{runs[i-1]}, run)) == 1 {
			a.t.Fatalf("run %d is out of order, empty or not joined: %v", i, runs)
		}
		a.verifyHole(m, end, run.At)
		got, want := make([]byte, run.Length), make([]byte, run.Length)
		must(a.t, r.ReadAt(run.Bundle, got, run.Offset))
		if _, err := m.ReadAt(want, run.At); err != nil || !bytes.Equal(got, want) {
			a.t.Fatalf("run %v reads wrong: %v", run, err)
		}
		end = run.At + run.Length
	}
	a.verifyHole(m, end, m.size)
}

func (a *archive) verifyHole(m model, start, end int64) {
	a.t.Helper()
	for _, e := range m.extents {
		if from, to := max(e.at, start), min(e.end(), end); from < to && len(bytes.Trim(e.data[from-e.at:to-e.at], "\x00")) > 0 {
			a.t.Fatalf("no run has the data between %d and %d", from, to)
		}
	}
}

func (a *archive) path(info Info) string { return filepath.Join(a.Path, info.Name()) }

func (a *archive) openFile(info Info) store.Descriptor {
	f, err := os.Open(a.path(info))
	must(a.t, err)
	a.t.Cleanup(func() { _ = f.Close() })
	return store.Descriptor(f.Fd())
}

func (a *archive) holdings(info Info) (all []Holding) {
	for h, err := range Holdings(a.store, a.openFile(info)) {
		must(a.t, err)
		all = append(all, h)
	}
	return all
}

// damage changes the first byte of some plain bytes in a bundle that is not compressed.
func (a *archive) damage(info Info, plain []byte) {
	stored, err := os.ReadFile(a.path(info))
	must(a.t, err)
	stored[bytes.Index(stored, plain)] ^= 1
	must(a.t, os.WriteFile(a.path(info), stored, 0o600))
}

func (a *archive) expectOnlyKnownFiles() {
	a.t.Helper()
	entries, err := os.ReadDir(a.Path)
	must(a.t, err)
	for _, e := range entries {
		if !slices.ContainsFunc(a.infos, func(i Info) bool { return i.Name() == e.Name() }) {
			a.t.Fatalf("%s was left behind", e.Name())
		}
	}
	if len(entries) != len(a.infos) {
		a.t.Fatalf("%d files for %d bundles", len(entries), len(a.infos))
	}
}

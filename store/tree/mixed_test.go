package tree

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/store"
)

// listener takes failures too.
type listener struct {
	silent
	mu              sync.Mutex
	failures, notes []string
}

func (l *listener) Failed(path string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failures = append(l.failures, path+": "+err.Error())
}

func (l *listener) Noted(path, note string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.notes = append(l.notes, path+": "+note)
}

// mixedTree is a plain tree and its backing directory, where all but the files named warm are archived.
type mixedTree struct {
	*testing.T
	plain, backing string
}

const coldBigSize = 200 << 10

var storedPlainly, _ = store.ParseCodec("none")

func newMixedTree(t *testing.T, parity string) mixedTree {
	t.Helper()
	t.Parallel()
	c := mixedTree{t, t.TempDir(), filepath.Join(t.TempDir(), "backing")}
	at := func(name string) string { return filepath.Join(c.plain, name) }
	must(t, errors.Join(os.MkdirAll(at("cold/deep"), 0o750), os.MkdirAll(at("mixed"), 0o755)))
	for i, name := range []string{"cold/a", "cold/deep/b", "mixed/c", "mixed/warm", "warm"} {
		must(t, os.WriteFile(at(name), []byte(noiseOf(byte(i), 3000)), 0o640))
	}
	must(t, errors.Join(os.WriteFile(at("cold/big"), []byte(noiseOf(9, coldBigSize)), 0o755), os.WriteFile(at("cold/empty"), nil, 0o600),
		os.WriteFile(at("cold/sparse"), []byte("start"), 0o644), os.Truncate(at("cold/sparse"), 1<<30),
		os.Link(at("cold/a"), at("mixed/link")), os.Symlink("a", at("cold/symlink")), unix.Mkfifo(at("cold/fifo"), 0o620)))
	_ = unix.Setxattr(at("cold/deep/b"), "user.colour", []byte("blue"), 0) // not every filesystem has them
	_, err := Pack(t.Context(), c.plain, c.backing, store.Policy{}, strictObserver{t})
	must(t, err)
	how := Archiving{Exclude: []string{"warm"}, Codec: &storedPlainly, Parity: new(store.Parity)}
	must(t, how.Parity.UnmarshalText([]byte(parity)))
	c.archive(how)
	return c
}

func (c mixedTree) archive(how Archiving) {
	c.Helper()
	_, err := Archive(c.Context(), c.backing, how, &noteTaker{strictObserver: strictObserver{c.T}})
	must(c.T, err)
}

func (c mixedTree) at(name string) string { return filepath.Join(c.backing, name) }

func (c mixedTree) glob(pattern string) []string {
	c.Helper()
	names, _ := filepath.Glob(c.at(pattern))
	if len(names) == 0 {
		c.Fatalf("nothing is named %s", pattern)
	}
	return names
}

func (c mixedTree) bundle() string { return c.glob(".lz78fs/*.bundle")[0] }

// clone keeps all but the directories' times.
func (c mixedTree) clone(t *testing.T) mixedTree {
	t.Helper()
	other := mixedTree{t, c.plain, filepath.Join(t.TempDir(), "backing")}
	must(t, os.CopyFS(other.backing, os.DirFS(c.backing)))
	return other
}

// change opens the archive for writing.
func (c mixedTree) change(edit func(*archive.Archive)) {
	c.Helper()
	s := store.New(store.Config{})
	defer s.Close()
	l, err := locate(c.backing, "", archive.Options{Store: s, Writable: true})
	must(c.T, err)
	edit(l.archive)
	must(c.T, l.Close())
}

// copyOut does what a write through a mount would, and returns the path of the copy if the file has several names.
func (c mixedTree) copyOut(path string) (copied string) {
	c.Helper()
	c.change(func(a *archive.Archive) {
		dir, err := a.Resolve(filepath.Dir(path))
		must(c.T, err)
		e, err := a.LookUp(dir.Listing, filepath.Base(path))
		must(c.T, err)
		built, err := a.Build(c.Context(), &e.Inode, store.Policy{}, false)
		must(c.T, errors.Join(err, a.CopyOut(e, path, built)))
		copied = c.at(a.CopyPath(e.ID))
	})
	return copied
}

// portrait describes each name under a path. Without attributes it has only the files with content.
func portrait(t *testing.T, top string, attributes bool) map[string]string {
	t.Helper()
	all := map[string]string{}
	must(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		name, text := strings.TrimPrefix(path, top), ""
		if info.Mode().IsRegular() && info.Size() > 0 {
			f, err := os.Open(path)
			must(t, err)
			start := make([]byte, min(info.Size(), 4<<20))
			_, err = f.ReadAt(start, 0)
			must(t, errors.Join(err, f.Close()))
			text = fmt.Sprint(info.Size(), xxh3.Hash(start))
		}
		if st := info.Sys().(*syscall.Stat_t); attributes {
			target, _ := os.Readlink(path)
			colour := make([]byte, 4)
			_, _ = unix.Lgetxattr(path, "user.colour", colour)
			text += fmt.Sprint(info.Mode(), st.Uid, st.Mtim, target, string(colour), st.Blocks < 1<<12)
		}
		if text != "" {
			all[name] = text
		}
		return nil
	}))
	return all
}

func requireAlike(t *testing.T, got, want map[string]string) {
	t.Helper()
	if !maps.Equal(got, want) {
		t.Errorf("got\n%v\nwant\n%v", got, want)
	}
}

func requireLinked(t *testing.T, dir string, names ...string) {
	t.Helper()
	first, err := os.Stat(filepath.Join(dir, names[0]))
	must(t, err)
	for _, name := range names[1:] {
		if other, err := os.Stat(filepath.Join(dir, name)); err != nil || !os.SameFile(first, other) {
			t.Errorf("%s is no link to %s: %v", name, names[0], err)
		}
	}
}

func (c mixedTree) unpack(path string) string {
	c.Helper()
	to := filepath.Join(c.TempDir(), "out")
	_, err := Unpack(c.Context(), c.at(path), to, strictObserver{c.T})
	must(c.T, err)
	return to
}

func TestUnpackingArchivedFiles(t *testing.T) {
	c := newMixedTree(t, "0")
	for _, part := range []string{".", "cold", "cold/deep", "mixed"} {
		requireAlike(t, portrait(t, c.unpack(part), true), portrait(t, filepath.Join(c.plain, part), true))
	}
	for _, file := range []string{"cold/deep/b", "mixed/c", "mixed/warm"} {
		requireAlike(t, portrait(t, filepath.Join(c.unpack(file), filepath.Base(file)), true), portrait(t, filepath.Join(c.plain, file), true))
	}
	out := c.unpack(".")
	requireLinked(t, out, "cold/a", "mixed/link")
	must(t, os.Remove(out+"/cold/big"))
	if again, err := Unpack(t.Context(), c.backing, out, strictObserver{t}); err != nil || again.Converted != 1 || again.Skipped != 7 {
		t.Errorf("going on gave %+v, %v", again, err)
	}
}

func TestUnpackingACopyThatHasALooseNameToo(t *testing.T) {
	c := newMixedTree(t, "0")
	copied := c.copyOut("cold/a")
	must(t, errors.Join(os.Link(copied, c.at("aaa")), os.Link(copied, c.at("zzz")), os.Chmod(copied, 0o604)))
	out := c.unpack(".")
	requireLinked(t, out, "cold/a", "mixed/link", "aaa", "zzz")
	requireAlike(t, portrait(t, out+"/cold", false), portrait(t, c.plain+"/cold", false))
	if info, err := os.Stat(out + "/cold/a"); err != nil || info.Mode() != 0o604 {
		t.Errorf("it lacks its copy's mode: %v, %v", info, err)
	}
}

func TestAnArchiveInASubdirectory(t *testing.T) {
	c := newMixedTree(t, "0")
	out := filepath.Join(t.TempDir(), "out")
	_, err := Unpack(t.Context(), filepath.Dir(c.backing), out, strictObserver{t})
	must(t, err)
	requireAlike(t, portrait(t, out+"/backing", true), portrait(t, c.plain, true))
}

func TestAPartWithoutItsArchiveFails(t *testing.T) {
	c := newMixedTree(t, "0")
	away := filepath.Join(t.TempDir(), "away")
	must(t, os.Rename(c.at("mixed"), away))
	l := new(listener)
	_, unpackErr := Unpack(t.Context(), away, t.TempDir(), l)
	_, checkErr := Check(t.Context(), away, "", l)
	_, statsErr := Measure(t.Context(), away, l)
	must(t, errors.Join(unpackErr, checkErr, statsErr))
	if want := away + ": " + archive.ErrNoArchive.Error(); !slices.Equal(l.failures, []string{want, want, want}) {
		t.Errorf("the failures are %q", l.failures)
	}
	if _, err := UnpackInPlace(t.Context(), away, AskEncoded, l); !errors.Is(err, archive.ErrNoArchive) {
		t.Errorf("unpacking in place gave %v", err)
	}
}

// interloper acts once, when a job has made its first pass or has begun its first file.
type interloper struct {
	listener
	atBegin bool
	once    sync.Once
	act     func()
}

func (i *interloper) Advance(int64) { i.once.Do(i.act) }

func (i *interloper) Begin(int64) {
	if i.atBegin {
		i.once.Do(i.act)
	}
}

func TestJobsBesideFilesThatMove(t *testing.T) {
	template := newMixedTree(t, "0")
	want := portrait(t, template.plain, false)
	for name, move := range map[string]Archiving{"in": {}, "out": {Undo: true, Paths: []string{"cold/big", "mixed"}}, "all out": {Undo: true}} {
		for _, atBegin := range []bool{true, false} {
			t.Run(fmt.Sprint(name, atBegin), func(t *testing.T) {
				c, out := template.clone(t), t.TempDir()
				i := &interloper{atBegin: atBegin, act: func() { c.archive(move) }}
				_, err := Unpack(t.Context(), c.backing, out, i)
				if must(t, err); len(i.failures) > 0 {
					t.Errorf("unpacking failed: %q", i.failures)
				}
				requireAlike(t, portrait(t, out, false), want)
				c = template.clone(t)
				i.once = sync.Once{}
				if report, err := Check(t.Context(), c.backing, "", i); err != nil || len(report.Damaged)+len(i.failures) > 0 {
					t.Errorf("a false alarm: %+v, %v", report, err)
				}
			})
		}
	}
}

func TestInPlaceJobsWithAnArchive(t *testing.T) {
	c := newMixedTree(t, "0")
	before := portrait(t, c.at(".lz78fs"), true)
	must(t, os.WriteFile(c.at("mixed/stray"), []byte("plain"), 0o644))
	if summary, err := PackInPlace(t.Context(), c.backing, store.Policy{}, KeepEncoded, strictObserver{t}); err != nil || summary.Converted != 1 || summary.Skipped != 2 {
		t.Errorf("packing gave %+v, %v", summary, err)
	}
	requireAlike(t, portrait(t, c.at(".lz78fs"), true), before)
	part := c.clone(t)
	_, err := UnpackInPlace(t.Context(), part.at("cold/deep"), AskEncoded, strictObserver{t})
	must(t, err)
	requireAlike(t, portrait(t, part.at("cold/deep"), false), portrait(t, c.plain+"/cold/deep", false))
	_, err = UnpackInPlace(t.Context(), c.backing, AskEncoded, strictObserver{t})
	must(t, errors.Join(err, os.Remove(c.at("mixed/stray"))))
	requireAlike(t, portrait(t, c.backing, false), portrait(t, c.plain, false))
}

func TestPackingHidesNoArchivedName(t *testing.T) {
	c := newMixedTree(t, "0")
	if summary, err := Pack(t.Context(), c.plain, c.backing, store.Policy{}, strictObserver{t}); err != nil || summary.Converted != 0 {
		t.Errorf("packing again gave %+v, %v", summary, err)
	}
	if _, err := os.Stat(c.at("cold")); err == nil {
		t.Error("a directory was made real for nothing")
	}
	must(t, os.WriteFile(c.plain+"/cold/deep/new", []byte("new"), 0o644))
	want := portrait(t, c.plain, false)
	must(t, errors.Join(os.WriteFile(c.plain+"/cold/big", []byte("other"), 0o644), os.Mkdir(c.plain+"/.lz78fs", 0o755)))
	l := new(listener)
	_, err := Pack(t.Context(), c.plain, c.backing, store.Policy{}, l)
	if slices.Sort(l.failures); err != nil || !slices.Equal(l.failures, []string{c.plain + "/.lz78fs: " + errReservedName.Error(), c.plain + "/cold/big: " + errInTheWay.Error()}) {
		t.Errorf("packing gave %q, %v", l.failures, err)
	}
	for _, into := range []string{".lz78fs", ".lz78fs/new", "mixed/c"} {
		if _, err := Pack(t.Context(), c.plain, c.at(into), store.Policy{}, l); err == nil {
			t.Errorf("it packed into %s", into)
		}
	}
	requireAlike(t, portrait(t, c.unpack("."), false), want)
}

func (c mixedTree) measure(path string) Stats {
	c.Helper()
	stats, err := Measure(c.Context(), c.at(path), strictObserver{c.T})
	must(c.T, err)
	return stats
}

func TestMeasuringAnArchive(t *testing.T) {
	c := newMixedTree(t, "5%")
	space := int64(0)
	must(t, filepath.Walk(c.backing, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			space += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return err
	}))
	const archivedSize = 3*3000 + coldBigSize + 1<<30
	s := c.measure(".")
	if s.Files != 8 || s.PlainBytes != archivedSize+2*3000 || s.StoredBytes != space || s.SealedFiles != 5 || s.ParityBytes == 0 || s.WasteBytes != 0 ||
		s.Archive.Files != 6 || s.Archive.PlainBytes != archivedSize || s.Archive.Bundles != 1 || s.Directories[0].Path != "cold" {
		t.Errorf("the whole gave %+v and %+v; it takes %d bytes", s, s.Archive, space)
	}
	if s := c.measure("cold/deep"); s.Files != 1 || s.StoredBytes < 3000 || s.StoredBytes > 8192 || s.Archive.Bundles != 1 {
		t.Errorf("a part gave %+v", s)
	}
	c.copyOut("cold/big")
	if s := c.measure("."); s.WasteBytes < coldBigSize/2 {
		t.Errorf("the waste is %d", s.WasteBytes)
	}
}

func TestRecompressingBundles(t *testing.T) {
	c := newMixedTree(t, "5%")
	c.copyOut("cold/a")
	zstd, err := store.ParseCodec("zstd")
	must(t, err)
	recompress := func(path string, how Recompression) RecompressReport {
		report, err := RecompressAs(t.Context(), c.at(path), how, &noteTaker{strictObserver: strictObserver{t}})
		must(t, err)
		return report
	}
	if r := recompress("cold/deep", Recompression{Goal: store.Goal{Codec: &zstd}, Before: time.Unix(78, 0)}); r.TooRecent != 1 || r.Recompressed != 0 {
		t.Errorf("recent files gave %+v", r)
	}
	if r := recompress("cold", Recompression{Goal: store.Goal{Codec: &zstd}}); r.Recompressed != 2 {
		t.Errorf("a bundle and a copy gave %+v", r)
	}
	f, err := os.Open(c.bundle())
	must(t, err)
	defer f.Close() //nolint:errcheck // it was only read
	if plan, err := (store.Goal{Codec: &zstd}).Plan(store.Descriptor(f.Fd())); err != nil || !plan.Met || plan.ChunkSize != 1<<20 || plan.Parity == (store.Parity{}) {
		t.Errorf("the bundle is %+v, %v", plan, err)
	}
	asked := new(listener)
	r := recompress(".", Recompression{Goal: store.Goal{Codec: &storedPlainly}, Live: func(_ context.Context, path string, _ time.Time, _ func(float64)) (bool, error) {
		asked.Noted(path, "")
		return false, nil
	}})
	if slices.Sort(asked.notes); r.Recompressed != 1 || !slices.Equal(asked.notes, []string{"mixed/warm: ", "warm: "}) {
		t.Errorf("live gave %+v, and the daemon was asked for %q", r, asked.notes)
	}
	requireAlike(t, portrait(t, c.unpack("."), true), portrait(t, c.plain, true))
}

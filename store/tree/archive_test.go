package tree

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// coldTree is a backing directory for the archive job.
type coldTree struct {
	*testing.T
	dir string

	mu           sync.Mutex
	notes        string
	total, moved int64
}

var longAgo = time.Unix(1e9, 123456789)

// newColdTree packs what fill has made, and makes it all old.
func newColdTree(t *testing.T, files map[string]string, fill ...func(dir string)) *coldTree {
	t.Parallel()
	c := &coldTree{T: t, dir: t.TempDir()}
	c.put(files, fill...)
	return c
}

func (c *coldTree) put(files map[string]string, fill ...func(dir string)) {
	plain := c.TempDir()
	for name, content := range files {
		must(c.T, os.MkdirAll(filepath.Dir(plain+"/"+name), 0o755))
		must(c.T, os.WriteFile(plain+"/"+name, []byte(content), 0o644))
	}
	for _, more := range fill {
		more(plain)
	}
	must(c.T, filepath.WalkDir(plain, func(name string, _ fs.DirEntry, err error) error {
		return errors.Join(err, unix.UtimesNanoAt(unix.AT_FDCWD, name, []unix.Timespec{backing.Timespec(longAgo), backing.Timespec(longAgo)}, unix.AT_SYMLINK_NOFOLLOW))
	}))
	_, err := PackInPlace(c.Context(), plain, store.Policy{}, ConvertEncoded, silent{})
	must(c.T, err)
	names, err := os.ReadDir(plain)
	must(c.T, err)
	for _, name := range names {
		must(c.T, os.Rename(plain+"/"+name.Name(), c.dir+"/"+name.Name()))
	}
}

func (c *coldTree) Begin(total int64)  { c.total, c.moved = total, 0 }
func (*coldTree) Failed(string, error) {}

func (c *coldTree) Advance(bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.moved += bytes
}

func (c *coldTree) Noted(path, note string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.notes += path + ": " + note + "\n"
}

func (c *coldTree) run(how Archiving) ArchiveReport {
	c.Helper()
	c.notes, how.Codec = "", new(store.Codec)
	report, err := Archive(c.Context(), c.dir, how, c)
	if err != nil || len(report.Failed) > 0 || c.moved != c.total {
		c.Fatalf("%+v, %v; the progress reached %d of %d", report, err, c.moved, c.total)
	}
	return report
}

// state has all that users see of each real file.
func (c *coldTree) state() map[string]string {
	found, firstNames := map[string]string{}, map[uint64]string{}
	must(c.T, filepath.WalkDir(c.dir, func(name string, _ fs.DirEntry, err error) error {
		var st unix.Stat_t
		must(c.T, errors.Join(err, unix.Lstat(name, &st)))
		if firstNames[st.Ino] == "" {
			firstNames[st.Ino] = name
		}
		target, _ := os.Readlink(name)
		xattr := make([]byte, 16)
		_, _ = unix.Lgetxattr(name, "user.note", xattr)
		line := fmt.Sprintf("%o %d %d %v %d %s %s %q", st.Mode, st.Uid, st.Gid, st.Mtim, st.Nlink, firstNames[st.Ino], target, xattr)
		if st.Mode&unix.S_IFMT == unix.S_IFREG {
			line += plainState(name)
		}
		found[relativeTo(c.dir, name)] = line
		return nil
	}))
	return found
}

func plainState(name string) string {
	f, err := os.Open(name)
	if err != nil {
		return err.Error()
	}
	defer f.Close() //nolint:errcheck // it was only read
	var hash xxh3.Hasher
	err = store.Extract(&hash, f)
	d, _ := store.Describe(store.Descriptor(f.Fd()))
	data := int64(0)
	for _, use := range d.Codecs {
		data += use.PlainBytes
	}
	return fmt.Sprint(" ", hash.Sum64(), d.PlainSize, data, err)
}

func (c *coldTree) requireState(want map[string]string) {
	c.Helper()
	got := c.state()
	for _, name := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[name] != want[name] {
			c.Fatalf("%s is %q, and was %q", name, got[name], want[name])
		}
	}
}

func (c *coldTree) requireUndo(want map[string]string) {
	c.Helper()
	c.run(Archiving{Undo: true})
	c.requireState(want)
}

func (c *coldTree) requireLoose(want string) {
	c.Helper()
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(c.state())), func(name string) bool { return name == "." || strings.Contains(name, archive.DirName) })
	if got := strings.Join(names, " "); got != want {
		c.Fatalf("loose are %q, and not %q", got, want)
	}
}

func (c *coldTree) bundles() []string {
	names, err := filepath.Glob(c.dir + "/.lz78fs/*.bundle")
	must(c.T, err)
	return names
}

func noiseOf(seed byte, length int) string {
	content := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(content)
	return string(content)
}

func everyKind(t *testing.T) func(string) {
	return func(dir string) {
		must(t, errors.Join(os.MkdirAll(dir+"/empty/inner", 0o750), os.Symlink("nowhere", dir+"/a/symlink"), unix.Mkfifo(dir+"/fifo", 0o640),
			os.Link(dir+"/a/one", dir+"/z/link"), os.Link(dir+"/a/one", dir+"/a/b/link"), os.Link(dir+"/fifo", dir+"/z/fifo"),
			os.Chmod(dir+"/z/large", 0o755|os.ModeSetuid), os.Truncate(dir+"/z/large", 3<<20)))
		sparse, err := os.Create(dir + "/sparse")
		must(t, err)
		_, err = sparse.WriteAt([]byte("after a hole"), 200<<10)
		must(t, errors.Join(err, sparse.Close()))
		for _, name := range []string{"/a", "/a/one", "/a/b/two"} {
			_ = unix.Setxattr(dir+name, "user.note", []byte(name), 0) // not every filesystem has them
		}
	}
}

var mixedFiles = map[string]string{"a/one": "one", "a/b/two": "two", "a/b/nothing": "", "z/large": noiseOf(1, 300<<10), "z/\xff": "no UTF-8"}

func TestUndoLeavesTheTreeAsItWas(t *testing.T) {
	c := newColdTree(t, mixedFiles, everyKind(t))
	must(t, os.Chmod(c.dir+"/a/b", 0o555))
	t.Cleanup(func() { must(t, os.Chmod(c.dir+"/a/b", 0o755)) })
	before := c.state()
	dry := c.run(Archiving{DryRun: true})
	c.run(Archiving{Undo: true})
	c.requireState(before)
	report := c.run(Archiving{})
	if report.Files != 11 || report.Directories != 5 || dry.Files != report.Files || dry.Before != report.Before || !strings.Contains(c.notes, "started an archive") {
		t.Errorf("%+v after the estimate %+v; %s", report, dry, c.notes)
	}
	c.requireLoose("")
	if again := c.run(Archiving{Paths: []string{"a/b/two", "z"}}); again.Files != 0 {
		t.Errorf("a second run gave %+v", again)
	}
	c.run(Archiving{Undo: true, DryRun: true})
	c.requireLoose("")
	c.requireUndo(before)
}

func TestUndoOfAPartKeepsHardLinksTogether(t *testing.T) {
	c := newColdTree(t, mixedFiles, everyKind(t))
	before := c.state()
	c.run(Archiving{})
	c.run(Archiving{Undo: true, Paths: []string{"a/b"}})
	c.requireLoose("a a/b a/b/link a/b/nothing a/b/two")
	// The file's other names are archived, and outside the path.
	if report := c.run(Archiving{Paths: []string{"a/b"}}); report.Unfit != 1 {
		t.Errorf("%+v", report)
	}
	c.requireLoose("a a/b a/b/link")
	c.run(Archiving{Paths: []string{"a", "z"}})
	c.requireLoose("")
	if copies, _ := os.ReadDir(c.dir + "/.lz78fs/copies"); len(copies) > 0 {
		t.Errorf("it has kept %v", copies)
	}
	c.run(Archiving{Undo: true, Paths: []string{"z"}})
	c.run(Archiving{Undo: true, Paths: []string{"a", "empty", "fifo", "sparse"}})
	c.requireState(before)
}

func TestArchiveLeavesLooseWhatItIsTold(t *testing.T) {
	files := map[string]string{"in/x.db": "1", "in/logs/a/b/current": "2", "in/logs/old": "3", "in/cache/f": "4", "in/sub/cache": "5", "in/sub/new": "6", "in/linked": "7", "in/fresh/f": "8"}
	c := newColdTree(t, files, func(dir string) { must(t, os.Link(dir+"/in/linked", dir+"/out")) })
	must(t, errors.Join(os.Chtimes(c.dir+"/in/sub/new", time.Now(), time.Now()), os.Chtimes(c.dir+"/in/fresh", time.Now(), time.Now())))
	before := c.state()
	if c.run(Archiving{Before: longAgo.Add(-time.Hour)}); c.notes != "" {
		t.Error(c.notes)
	}
	c.requireState(before)
	report := c.run(Archiving{Paths: []string{"in"}, Before: longAgo.Add(time.Hour), Exclude: []string{"*.db", "logs/**/current", "cache/"}})
	if report.Files != 3 || report.TooRecent != 1 || report.Excluded != 3 || report.Unfit != 1 || !strings.Contains(c.notes, "in/linked: it stays loose") {
		t.Errorf("%+v; %s", report, c.notes)
	}
	c.requireLoose("in in/cache in/cache/f in/fresh in/linked in/logs in/logs/a in/logs/a/b in/logs/a/b/current in/sub in/sub/new in/x.db out")
	c.requireUndo(before)
}

func TestArchiveStoresContentOnceAndReclaimsIt(t *testing.T) {
	const size = 100 << 10
	c := newColdTree(t, map[string]string{"1/a": noiseOf(1, size), "1/b": noiseOf(2, size)})
	c.run(Archiving{})
	first := c.bundles()
	c.put(map[string]string{"2/a": noiseOf(1, size)})
	if c.run(Archiving{}); !slices.Equal(c.bundles(), first) {
		t.Fatalf("the bundles %q became %q", first, c.bundles())
	}
	c.put(map[string]string{"3/c": noiseOf(3, size)})
	c.run(Archiving{})
	// A loose name that hides an archived one replaces it.
	c.put(map[string]string{"3/c": noiseOf(1, size), "1/b": "short"})
	if report := c.run(Archiving{}); report.Reclaimed < 2*size-4096 || len(c.bundles()) != 2 || slices.Contains(c.bundles(), first[0]) {
		t.Errorf("%+v; the bundles are %q", report, c.bundles())
	}
	c.run(Archiving{Undo: true})
	c.requireLoose("1 1/a 1/b 2 2/a 3 3/c")
	want := fmt.Sprint(" ", xxh3.HashString(noiseOf(1, size)), size, size, nil)
	for _, name := range []string{"/1/a", "/2/a", "/3/c"} {
		if got := plainState(c.dir + name); got != want {
			t.Errorf("%s is %s, and not %s", name, got, want)
		}
	}
}

func TestArchiveSealsAsBefore(t *testing.T) {
	c := newColdTree(t, map[string]string{"a": "one"})
	var parity store.Parity
	must(t, parity.UnmarshalText([]byte("5%")))
	c.run(Archiving{Parity: &parity})
	c.put(map[string]string{"b": "two"})
	c.run(Archiving{})
	f, err := os.Open(c.bundles()[1])
	must(t, err)
	if got := parityOf(backing.Plain(int(f.Fd()))); got != parity {
		t.Errorf("its parity is %v", got)
	}
	must(t, f.Close())
}

func TestArchiveKeepsAUsersFilesThatAreNamedLikeItsOwn(t *testing.T) {
	c := newColdTree(t, map[string]string{".lz78fs/edits.a": "mine", "d/.lz78fs": "mine", "d/.lz78fs-marker.0123456789abcdef.a": "mine"})
	before := c.state()
	if report := c.run(Archiving{}); report.Files != 3 {
		t.Errorf("%+v", report)
	}
	c.requireUndo(before)
}

func TestAnInnerArchiveTakesItsOwnFiles(t *testing.T) {
	c := newColdTree(t, map[string]string{"outer": "1", "d/inner/first": "2", "d/inner/second": "3", "d/inner/third": "4"})
	before := c.state()
	_, err := Archive(t.Context(), c.dir+"/d/inner", Archiving{Paths: []string{"first"}}, silent{})
	must(t, err)
	if report := c.run(Archiving{Exclude: []string{"d/inner/third"}}); report.Files != 2 {
		t.Errorf("%+v", report)
	}
	c.requireLoose("d d/inner d/inner/third")
	for name, want := range map[string]string{"/d/inner/first": "/d/inner", "/d": "", "/outer": ""} {
		if top, err := ArchiveTop(c.dir + name); top != c.dir+want {
			t.Errorf("the top for %s is %q, %v", name, top, err)
		}
	}
	c.run(Archiving{Undo: true, Paths: []string{"d/inner/second"}})
	c.requireLoose("d d/inner d/inner/second d/inner/third")
	c.requireUndo(before)
}

func TestArchiveNamesWhatFails(t *testing.T) {
	c := newColdTree(t, map[string]string{"d/damaged": noiseOf(1, 9000), "d/sound": "sound", "d/other": "other"})
	must(t, errors.Join(os.Truncate(c.dir+"/d/damaged", 5000), os.WriteFile(c.dir+"/plain", []byte("plain"), 0o644)))
	before := c.state()
	report, err := Archive(t.Context(), c.dir, Archiving{Paths: []string{"d/damaged"}}, silent{})
	if len(report.Failed) != 1 || err != nil {
		t.Errorf("%+v, %v", report, err)
	}
	c.requireState(before)
	report, err = Archive(t.Context(), c.dir, Archiving{Paths: []string{"d", "missing", "plain"}}, silent{})
	var failed []string
	for _, failure := range report.Failed {
		failed = append(failed, relativeTo(c.dir, failure.Path))
	}
	if slices.Sort(failed); !slices.Equal(failed, []string{"d/damaged", "missing", "plain"}) || err != nil {
		t.Errorf("%+v, %v", report, err)
	}
	c.requireLoose("d d/damaged plain")
	// Without its archive, a marked directory is refused.
	part := t.TempDir() + "/d"
	must(t, os.Rename(c.dir+"/d", part))
	if _, err := Archive(t.Context(), part, Archiving{}, silent{}); !errors.Is(err, archive.ErrNoArchive) {
		t.Errorf("a part alone gave %v", err)
	}
}

func TestArchiveRefusesAPlainDirectory(t *testing.T) {
	c := newColdTree(t, nil)
	must(t, errors.Join(os.WriteFile(c.dir+"/plain", []byte("plain"), 0o644), os.Symlink("plain", c.dir+"/symlink")))
	before := c.state()
	if report, err := Archive(t.Context(), c.dir, Archiving{}, silent{}); err == nil || len(report.Failed) != 1 {
		t.Errorf("%+v, %v", report, err)
	}
	c.requireState(before)
}

// daemon stands for a mount, and lets a test meddle before each step.
func (c *coldTree) daemon(before func(archive.Step) error) Stepper {
	s := store.New(store.Config{})
	top, err := backing.OpenDir(c.dir, true)
	must(c.T, err)
	var a *archive.Archive
	c.Cleanup(func() {
		must(c.T, a.Close())
		top.Close()
		s.Close()
	})
	return func(_ string, step archive.Step) (_ []error, err error) {
		if step.Action == archive.Start {
			a, err = archive.Create(top, archive.Options{Store: s})
		}
		if err = errors.Join(err, before(step)); err != nil {
			return nil, err
		}
		return a.Take(step)
	}
}

func TestALiveArchiveSkipsWhatChanges(t *testing.T) {
	c := newColdTree(t, map[string]string{"d/changed": "old", "d/kept": "kept", "new": "new"})
	var before map[string]string
	live := c.daemon(func(step archive.Step) error {
		if step.Action == archive.Admit && before == nil {
			must(t, os.Rename(c.dir+"/new", c.dir+"/d/changed"))
			before = c.state()
		}
		return nil
	})
	if report := c.run(Archiving{Live: live, Paths: []string{"d"}}); report.Files != 1 || report.InUse != 1 {
		t.Errorf("%+v", report)
	}
	c.requireLoose("d d/changed")
	c.run(Archiving{Live: live})
	c.run(Archiving{Live: live, Undo: true})
	if after := c.state(); len(after) != 4 || after["d"] != before["d"] || after["d/changed"] != before["d/changed"] {
		t.Errorf("%q became %q", before, after)
	}
}

func TestAFullDiskMakesForSmallerBatches(t *testing.T) {
	c := newColdTree(t, mixedFiles, everyKind(t))
	before := c.state()
	live := c.daemon(func(step archive.Step) error {
		if len(step.Items)+len(step.Restores) > 3 {
			return unix.ENOSPC
		}
		return nil
	})
	c.run(Archiving{Live: live})
	c.requireLoose("")
	c.run(Archiving{Live: live, Undo: true})
	c.requireState(before)
}

func TestAStoppedArchiveJobGoesOn(t *testing.T) {
	c := newColdTree(t, mixedFiles, everyKind(t))
	before := c.state()
	var stop func()
	live := c.daemon(func(step archive.Step) error {
		if len(step.Items)+len(step.Restores) > 4 {
			return unix.ENOSPC
		} else if len(step.Items)+len(step.Restores) > 0 {
			stop()
		}
		return nil
	})
	for _, undo := range []bool{false, true} {
		runs := 0
		for err := context.Canceled; err != nil; runs++ {
			var ctx context.Context
			ctx, stop = context.WithCancel(t.Context())
			if _, err = Archive(ctx, c.dir, Archiving{Live: live, Undo: undo, Codec: new(store.Codec)}, silent{}); runs > 50 || err != nil && !errors.Is(err, context.Canceled) {
				t.Fatal(runs, err)
			}
			stop()
		}
		if runs < 3 {
			t.Errorf("it took only %d runs", runs)
		}
	}
	c.requireState(before)
}

func TestNamesakesLieSideBySide(t *testing.T) {
	got := besideNamesakes(strings.Fields("1/a/x 1/a/y 1/b/x 2/a/x 2/b/x a/y x"), func(path string) string { return path })
	if want := strings.Fields("1/a/x 2/a/x 1/a/y a/y 1/b/x 2/b/x x"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

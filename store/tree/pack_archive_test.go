package tree

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

func seededNoise(seed byte, length int) string {
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // it never fails
	return string(data)
}

// sow writes files, and the directories that they need.
func sow(t *testing.T, files map[string]string) {
	t.Helper()
	for name, content := range files {
		must(t, errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, []byte(content), 0o644)))
	}
}

func describeInode(t *testing.T, n archive.Inode, links uint64, content io.ReaderAt) string {
	t.Helper()
	text := fmt.Sprintf("%o %d:%d %v %q %q", n.Mode, n.UID, n.GID, n.Mtime, n.Target, n.Xattrs)
	if n.IsRegular() {
		data, err := io.ReadAll(io.NewSectionReader(content, 0, n.Size))
		must(t, err)
		text += fmt.Sprintf(" %d names, %d bytes, %x", links, len(data), xxh3.Hash(data))
	}
	return text
}

// describePlain gives all that pack keeps of each name beneath dir.
func describePlain(t *testing.T, dir string) map[string]string {
	t.Helper()
	root, err := openRoot(dir, "")
	must(t, err)
	defer root.Close()
	found := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		e, statErr := root.stat(name)
		must(t, errors.Join(err, statErr))
		flags := unix.O_PATH
		if e.isRegular() {
			flags = unix.O_RDONLY
		}
		return root.With(name, flags, func(f backing.File) error {
			n, err := archive.InodeOf(f, &e.stat)
			found[name] = describeInode(t, n, uint64(e.stat.Nlink), f)
			return err
		})
	}))
	return found
}

// describeImported is describePlain for what is archived beneath dir. It has "." only if that is archived too.
func describeImported(t *testing.T, dir string) map[string]string {
	t.Helper()
	s := store.New(store.Config{})
	defer s.Close()
	place, err := locate(dir, "", archive.Options{Store: s})
	must(t, err)
	defer func() { must(t, place.Close()) }()
	a, found := place.archive, map[string]string{}
	var visit func(path string, listing uint64)
	visit = func(path string, listing uint64) {
		for name, err := range a.Names(listing) {
			must(t, err)
			e, err := a.LookUp(listing, name.Name)
			must(t, err)
			if found[backing.Join(path, e.Name)] = describeInode(t, e.Inode, uint64(e.Links), a.Content(&e.Inode)); e.IsDir() {
				visit(backing.Join(path, e.Name), e.ID)
			}
		}
	}
	d, err := a.Resolve(place.path)
	must(t, err)
	if visit(".", d.Listing); d.Real {
		found["."] = describePlain(t, dir)["."]
	} else {
		e, err := a.Inode(d.Listing)
		must(t, err)
		found["."] = describeInode(t, e.Inode, 0, nil)
	}
	return found
}

func requireImported(t *testing.T, source, destination string) {
	t.Helper()
	want, got := describePlain(t, source), describeImported(t, destination)
	for name := range maps.Keys(want) {
		if got[name] != want[name] {
			t.Errorf("%s is %s, and should be %s", name, got[name], want[name])
		}
	}
	if len(got) != len(want) {
		t.Errorf("%s holds %q", destination, slices.Sorted(maps.Keys(got)))
	}
}

func importTree(t *testing.T, source, destination string) Summary {
	t.Helper()
	summary, err := Importing{}.Copy(t.Context(), source, destination, strictObserver{t})
	must(t, err)
	return summary
}

// importFailures returns them as "path: cause".
func importFailures(t *testing.T, source, destination string, meanwhile func()) (failures []string) {
	t.Helper()
	observer := &failureTaker{meddler: meddler{strictObserver: strictObserver{t}, act: meanwhile}}
	_, err := Importing{}.Copy(t.Context(), source, destination, observer)
	must(t, err)
	return slices.Sorted(slices.Values(observer.named))
}

type failureTaker struct {
	meddler
	named []string
}

func (f *failureTaker) Failed(path string, err error) {
	f.named = append(f.named, path+": "+err.Error())
}

func sowAwkwardTree(t *testing.T) {
	t.Chdir(t.TempDir())
	sow(t, map[string]string{
		"src/large": seededNoise(1, 300_000), "src/empty": "", "src/a/b/c": "deep", "src/a-b": "beside", "src/z/b/c": "deeper", "src/\xff\n": "odd",
		"src/sparse": "start", "src/.lz78fs/edits.a": "the user's own",
	})
	must(t, errors.Join(
		os.Truncate("src/sparse", 3<<20), os.Link("src/large", "src/a/twin"), os.Link("src/large", "src/z/triplet"), os.Symlink("nowhere", "src/link"),
		unix.Mkfifo("src/fifo", 0o640), os.Mkdir("src/vacant", 0o700), unix.Chmod("src/a-b", 0o4711), os.Chmod("src", 0o750),
		os.Chtimes("src/a", time.Unix(78, 9), time.Unix(78, 9)), os.Chtimes("src", time.Unix(79, 0), time.Unix(79, 0))))
	if err := unix.Setxattr("src/a/b/c", "user.note", []byte("78"), 0); !errors.Is(err, errors.ErrUnsupported) {
		must(t, err)
	}
}

func TestPackingIntoAnArchiveKeepsAllAndMakesNoLooseFile(t *testing.T) {
	sowAwkwardTree(t)
	if summary := importTree(t, "src", "backing"); summary.Converted != 8 || summary.After < 300_000 || summary.After > 400_000 {
		t.Errorf("the first run gave %+v", summary)
	}
	requireImported(t, "src", "backing")
	if names, _ := filepath.Glob("backing/*"); len(names) != 3 {
		t.Errorf("beside the archive and its two markers, there is something in %q", names)
	}

	must(t, errors.Join(os.Chmod("src/a/b", 0o700), os.Chmod("src/large", 0o600), os.Link("src/large", "src/z/zlate")))
	if summary := importTree(t, "src", "backing"); summary != (Summary{Skipped: 8}) {
		t.Errorf("the second run gave %+v", summary)
	}
	requireImported(t, "src", "backing")
}

func TestPackingIntoANewSubdirectoryJoinsTheArchive(t *testing.T) {
	sowAwkwardTree(t)
	importTree(t, "src", "backing")
	must(t, os.Mkdir("backing/real", 0o700))
	for _, destination := range []string{"backing/nights/monday", "backing/nights/tuesday", "backing/real", "backing/vacant"} {
		estimate, err := Importing{}.Estimate(t.Context(), "src", destination, strictObserver{t})
		must(t, err)
		if summary := importTree(t, "src", destination); summary.Converted != 8 || summary.After > 50_000 || estimate.Archived > 50_000 {
			t.Errorf("%s gave %+v, after an estimate of %d", destination, summary, estimate.Archived)
		}
		requireImported(t, "src", destination)
	}
	if _, err := os.Stat("backing/nights"); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a new directory is real: %v", err)
	}
}

func TestPackingIntoAnArchiveReplacesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	sow(t, map[string]string{
		"loose/d/same": "1", "loose/d/differs": "2", "loose/d/file": "3", "archived/d/e/same": "4", "archived/d/e/differs": "5", "archived/d/e/dir/f": "6",
		"src/d/same": "1", "src/d/differs": "x", "src/d/file/f": "x", "src/d/new": "7", "src/d/e/same": "4", "src/d/e/differs": "x", "src/d/e/dir": "x", "src/d/e/new": "8",
		"src/.lz78fs": "x",
	})
	_, err := Pack(t.Context(), "loose", "backing", store.Policy{}, strictObserver{t})
	must(t, errors.Join(err, os.Chmod("src", 0o700), os.Chmod("src/d", 0o750)))
	importTree(t, "archived", "backing")
	top := describePlain(t, "backing")["."]
	inTheWay := ": " + errInTheWay.Error()
	want := []string{
		"src/.lz78fs: " + errReservedName.Error(), "src/d/differs" + inTheWay, "src/d/e/differs" + inTheWay, "src/d/e/dir" + inTheWay,
		"src/d/file/f: " + errNoParent.Error(), "src/d/file" + inTheWay,
	}
	if got := importFailures(t, "src", "backing", func() {}); !slices.Equal(got, want) {
		t.Errorf("the failures are:\n%s", strings.Join(got, "\n"))
	}
	got, source, earlier := describeImported(t, "backing/d"), describePlain(t, "src/d"), describePlain(t, "archived/d")
	wanted := map[string]string{"e/differs": earlier["e/differs"], "e/dir": earlier["e/dir"], "e/dir/f": earlier["e/dir/f"]}
	for _, name := range []string{".", "new", "e", "e/same", "e/new"} {
		wanted[name] = source[name]
	}
	if !maps.Equal(got, wanted) || describePlain(t, "backing")["."] != top {
		t.Errorf("the archive holds %q", got)
	}
}

func TestAFileThatChangesStaysOutOfTheArchive(t *testing.T) {
	for _, size := range []int64{10, 2_000_000} {
		t.Chdir(t.TempDir())
		sow(t, map[string]string{"src/a": seededNoise(1, 500_000), "src/b": "sound"})
		got := importFailures(t, "src", "backing", func() { must(t, os.Truncate("src/a", size)) })
		if held := describeImported(t, "backing"); !slices.Equal(got, []string{"src/a: " + errChanged.Error()}) || held["a"] != "" || held["b"] == "" {
			t.Errorf("the failures are %q, and the archive holds %q", got, held)
		}
	}
}

func TestAStoppedPackIntoAnArchiveGoesOn(t *testing.T) {
	sowAwkwardTree(t)
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := (Importing{}).Copy(ctx, "src", "backing", &meddler{strictObserver: strictObserver{t}, act: cancel}); !errors.Is(err, context.Canceled) {
		t.Fatalf("it ended with %v", err)
	}
	importTree(t, "src", "backing")
	requireImported(t, "src", "backing")
}

func TestOnlyTheCloserEstimateOfAnArchiveCountsEqualContentOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	const size = 1_200_000
	sow(t, map[string]string{"src/a": seededNoise(1, size), "src/b": seededNoise(1, size)})
	sampled, err := Packing{}.EstimateBeside(t.Context(), "src", "backing", nil, store.Policy{}, strictObserver{t})
	must(t, err)
	closer, err := Importing{}.Estimate(t.Context(), "src", "backing", strictObserver{t})
	must(t, err)
	if _, err := os.Stat("backing"); err == nil {
		t.Error("an estimate made the destination")
	}
	for estimate, want := range map[int64]int64{sampled.Archived: 2 * size, closer.Archived: importTree(t, "src", "backing").After} {
		if excess := estimate - emptyArchiveSize - want; excess < -size/20 || excess > size/20 {
			t.Errorf("the estimate is %d for %d", estimate, want)
		}
	}
}

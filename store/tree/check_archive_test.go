package tree

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/catalogue"
	"lz78fs/store"
)

func flipByte(t *testing.T, path string, offset int) {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	content[offset] ^= 0x55
	must(t, os.WriteFile(path, content, 0o600))
}

func (c mixedTree) check(path string) CheckReport {
	c.Helper()
	report, err := Check(c.Context(), c.at(path), "", new(listener))
	must(c.T, err)
	return report
}

func (c mixedTree) requireRepaired(from string) {
	c.Helper()
	l := new(listener)
	if report, err := Repair(c.Context(), c.backing, from, l); err != nil || len(report.Damaged)+len(report.Unreadable) > 0 || len(report.Repaired) == 0 {
		c.Fatalf("repairing gave %+v, %v, %q", report, err, l.notes)
	}
	if report := c.check("."); len(report.Damaged)+len(report.Unreadable) > 0 || report.Files != 8 {
		c.Errorf("after the repair, checking gave %+v", report)
	}
}

func (c mixedTree) salvage(path string) (string, CheckReport, *listener) {
	c.Helper()
	to, l := filepath.Join(c.TempDir(), "out"), new(listener)
	report, err := Check(c.Context(), c.at(path), to, l)
	must(c.T, err)
	return to, report, l
}

func damagedPaths(report CheckReport) (paths []string) {
	for _, file := range report.Damaged {
		paths = append(paths, file.Path)
	}
	return paths
}

func TestLosingEachOfTheArchivesFiles(t *testing.T) {
	sound := newMixedTree(t, "0")
	if report := sound.check("."); len(report.Damaged)+len(report.Unreadable) > 0 || report.Healthy != 8 {
		t.Fatalf("a sound tree gave %+v", report)
	}
	for _, path := range slices.Concat(sound.glob(".lz78fs/*.*"), sound.glob(".lz78fs-marker*"), sound.glob("mixed/.lz78fs-marker*")) {
		name := strings.TrimPrefix(path, sound.backing+"/")
		for how, harm := range map[string]func(*testing.T, string){
			"deleted": func(t *testing.T, path string) { must(t, os.Remove(path)) },
			"damaged": func(t *testing.T, path string) { flipByte(t, path, 20) },
		} {
			t.Run(name+" "+how, func(t *testing.T) {
				t.Parallel()
				c, want, from := sound.clone(t), []string{name}, ""
				if harm(t, c.at(name)); strings.HasSuffix(name, ".bundle") {
					want, from = []string{"cold/a", "cold/big", "cold/deep/b", "cold/sparse", "mixed/c"}, sound.backing
				}
				if report := c.check("."); !slices.Equal(damagedPaths(report), want) || len(report.Unreadable) > 0 || report.Files != 8 {
					t.Errorf("checking gave %+v", report)
				}
				c.requireRepaired(from)
			})
		}
	}
}

func TestDamageIsReportedByTheBytesThatItHits(t *testing.T) {
	c := newMixedTree(t, "0")
	_, err := RecompressAs(t.Context(), c.backing, Recompression{Goal: store.Goal{ChunkSize: 16 << 10}}, strictObserver{t})
	must(t, err)
	stored, err := os.ReadFile(c.bundle())
	must(t, err)
	const hit = coldBigSize / 2
	want := []byte(noiseOf(9, coldBigSize))
	flipByte(t, c.bundle(), bytes.Index(stored, want[hit:hit+16]))
	out, report, _ := c.salvage(".")
	if !slices.Equal(damagedPaths(report), []string{"cold/big"}) || len(report.Damaged[0].Ranges) != 1 {
		t.Fatalf("salvaging gave %+v", report)
	}
	r := report.Damaged[0].Ranges[0]
	if r.Length != 16<<10 || r.Offset > hit || r.Offset+r.Length <= hit || !slices.Equal(report.Damaged[0].Salvaged.Gaps, []store.Range{{Offset: r.Offset, Length: r.Length}}) {
		t.Errorf("the damage is %+v, and %+v was salvaged", r, report.Damaged[0].Salvaged)
	}
	clear(want[r.Offset:][:r.Length])
	must(t, os.WriteFile(c.plain+"/cold/big", want, 0))
	requireAlike(t, portrait(t, out, false), portrait(t, c.plain, false))
	if got := damagedPaths(c.check("cold/deep")); !slices.Equal(got, []string{"../../.lz78fs/" + filepath.Base(c.bundle())}) {
		t.Errorf("in a part that it does not hit, the damage is in %q", got)
	}
}

func TestRepairingABundleByItsParity(t *testing.T) {
	c := newMixedTree(t, "5%")
	flipByte(t, c.bundle(), 5000)
	if report := c.check("cold/big"); !slices.Contains(damagedPaths(report), "big") || report.Damaged[0].State != Repairable {
		t.Errorf("checking gave %+v", report)
	}
	c.requireRepaired("")
}

func TestCheckingACopy(t *testing.T) {
	sound := newMixedTree(t, "0")
	name := strings.TrimPrefix(sound.copyOut("cold/a"), sound.backing)
	c := sound.clone(t)
	flipByte(t, c.at(name), 500)
	if got := damagedPaths(c.check(".")); !slices.Equal(got, []string{"cold/a"}) {
		t.Errorf("the damage is in %q", got)
	}
	c.requireRepaired(sound.backing)
	must(t, os.Remove(c.at(name)))
	if report := c.check("."); len(report.Unreadable) != 1 || report.Unreadable[0].Path != "cold/a" {
		t.Errorf("without the copy, checking gave %+v", report)
	}
}

func TestLosingBothOfAPair(t *testing.T) {
	sound := newMixedTree(t, "0")
	want := portrait(t, sound.plain, false)
	for _, pair := range []string{"mixed/.lz78fs-marker*", ".lz78fs/*.catalogue.*", ".lz78fs/edits.*"} {
		t.Run(pair, func(t *testing.T) {
			c := sound.clone(t)
			for _, path := range c.glob(pair) {
				must(t, os.Remove(path))
			}
			out, report, l := c.salvage(".")
			if len(report.Damaged) == 0 || !strings.Contains(strings.Join(l.notes, "\n"), "as they were first archived") {
				t.Errorf("salvaging gave %+v and %q", report, l.notes)
			}
			// A list has one name for each file.
			got := portrait(t, out, false)
			got["/cold/a"] = max(got["/cold/a"], got["/mixed/link"])
			got["/mixed/link"] = got["/cold/a"]
			if requireAlike(t, got, want); !strings.Contains(pair, "edits") {
				c.requireRepaired(sound.backing)
				requireAlike(t, portrait(t, c.unpack("."), false), want)
			}
		})
	}
}

func TestAStrayBundleLeadsNowhereElse(t *testing.T) {
	c := newMixedTree(t, "0")
	big := []byte(noiseOf(1, 100<<10))
	c.change(func(a *archive.Archive) {
		existing, err := a.Bundles()
		must(t, err)
		w, err := bundle.NewWriter(t.Context(), a.Dir(), a.Store, store.Policy{Codec: storedPlainly}, existing)
		must(t, err)
		defer w.Close()
		for _, path := range []string{"../escaped", "/absolute", "cold/symlink/through", "new/file", "warm"} {
			_, _, err := w.Add(path, bytesSource{bytes.NewReader(big)}, nil)
			must(t, err)
		}
		made, err := w.Flush()
		must(t, err)
		path := c.at(".lz78fs/" + made[0].Name())
		must(t, os.Rename(path, path+archive.StraySuffix))
	})
	out, report, _ := c.salvage(".")
	got := portrait(t, filepath.Dir(out), false)
	for name := range portrait(t, c.plain, false) {
		delete(got, "/out"+name)
	}
	content, err := os.ReadFile(out + "/new/file")
	if names := slices.Sorted(maps.Keys(got)); !slices.Equal(names, []string{"/out/new/file", "/out/warm" + rebuiltSuffix}) || len(report.Unreadable) != 3 || !bytes.Equal(content, big) {
		t.Errorf("salvaging added %q, and gave %+v, %v", names, report, err)
	}
}

type bytesSource struct{ *bytes.Reader }

func (b bytesSource) NextData(from int64) (int64, bool, error) {
	return min(from, b.Size()), from < b.Size(), nil
}

func TestRunsOutsideTheBundles(t *testing.T) {
	c := newMixedTree(t, "0")
	c.change(func(a *archive.Archive) {
		adding, err := a.NewImport(nil)
		must(t, err)
		for name, run := range map[string]bundle.Run{"beyond": {Length: 9, Bundle: 1, Offset: 9 << 20}, "nowhere": {Length: 9, Bundle: 78}} {
			_, addErr := adding.Add(archive.TopListing, name, archive.Inode{Mode: 0o100644, Size: 9}, []bundle.Run{run})
			err = errors.Join(err, addErr)
		}
		must(t, errors.Join(err, adding.Apply()))
	})
	if got := damagedPaths(c.check(".")); !slices.Equal(got, []string{"beyond", "nowhere"}) {
		t.Errorf("the damage is in %q", got)
	}
}

func TestAWrongLinkCount(t *testing.T) {
	c := newMixedTree(t, "0")
	s := store.New(store.Config{})
	defer s.Close()
	dir, err := openRoot(c.at(archive.DirName), "")
	must(t, err)
	defer dir.Close()
	records, err := catalogue.Open(dir.Dir, s, true)
	must(t, err)
	for record, err := range records.Scan("e", "f") {
		if must(t, err); record.Key[9:] == "link" {
			must(t, records.Apply(catalogue.Record{Key: record.Key}))
		}
	}
	must(t, records.Close())
	if got := damagedPaths(c.check(".")); !slices.Equal(got, []string{"cold/a"}) {
		t.Errorf("the damage is in %q", got)
	}
}

package catalogue

import (
	"errors"
	"maps"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// populated returns a closed catalogue with two catalogue files and some edits, and its files before the second fold.
func populated(t *testing.T) (f *fixture, m model, earlier image) {
	f, m = newFixture(t), model{}
	c, r := f.open(true), seeded(1)
	m.apply(t, c, span(r, 0, 300, 1000))
	must(t, c.Fold())
	earlier = f.disk.afterKill()
	m.apply(t, c, span(r, 10, 5, 100))
	must(t, c.Fold())
	for i := range 4 {
		m.apply(t, c, span(r, 50*i, 2, 300))
	}
	must(t, c.Close())
	if len(f.disk.names) != 6 {
		t.Fatalf("%d files", len(f.disk.names))
	}
	return f, m, earlier
}

func flipped(content []byte, at int) []byte {
	content = slices.Clone(content)
	content[at] ^= 0x10
	return content
}

func TestAnyOneFileMayBeLost(t *testing.T) {
	f, m, earlier := populated(t)
	whole := f.disk.afterKill()
	for name, content := range whole {
		foreign := earlier[logName(sideA)]
		if name[0] == '2' {
			foreign = whole[pageFileName(1, sideA)]
		}
		for damage, replacement := range map[string][]byte{
			"missing": nil, "empty": {}, "cut": content[:1500], "replaced": foreign,
			"header": flipped(content, 20), "body": flipped(content, 1500),
		} {
			t.Run(name+"/"+damage, func(t *testing.T) {
				files := maps.Clone(whole)
				if files[name] = replacement; replacement == nil {
					delete(files, name)
				}
				f.install(files)
				reader := f.open(false)
				m.expect(t, reader)
				if faults := reader.Check(); len(faults) != 1 || faults[0].File != name || !faults[0].Repairable {
					t.Errorf("faults: %v", faults)
				}
				c := f.open(true)
				if replacement != nil {
					must(t, c.Heal())
				}
				expectSound(t, c)
				f.expectDurableTwice("after healing", c)
				must(t, errors.Join(reader.Close(), c.Close()))
			})
		}
	}
}

func TestBothCopiesDamagedInDifferentPlaces(t *testing.T) {
	f, m, _ := populated(t)
	whole := f.disk.afterKill()
	// The offsets lie in the three chunks, in whatever order those were stored. So some pair hits both ends of a page.
	for _, pair := range [][2]int{{20_000, 160_000}, {160_000, 290_000}, {290_000, 20_000}} {
		files := maps.Clone(whole)
		for name, at := range map[string]int{"edits.a": 600, "edits.b": 2000, "1.catalogue.a": pair[0], "1.catalogue.b": pair[1]} {
			files[name] = flipped(files[name], at)
		}
		f.install(files)
		if faults := f.open(false).Check(); len(faults) != 4 || slices.ContainsFunc(faults, func(f Fault) bool { return !f.Repairable }) {
			t.Errorf("%v: faults: %v", pair, faults)
		}
		c := f.open(true)
		must(t, c.Heal())
		expectSound(t, c)
		m.expect(t, c)
		must(t, c.Close())
	}
}

func expectDamaged(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, ErrDamaged) || !errors.Is(err, unix.EIO) || errors.Is(err, unix.ENOENT) {
		t.Errorf("got %v, want damage", err)
	}
}

func TestDamageToBothLogsIsAnError(t *testing.T) {
	f, _, _ := populated(t)
	whole := f.disk.afterKill()
	for _, at := range []int{20, 600, 2900} {
		files := maps.Clone(whole)
		for _, s := range sides {
			files[logName(s)] = flipped(files[logName(s)], at)
		}
		f.install(files)
		for _, writable := range []bool{false, true} {
			_, err := Open(f.dir, f.store, writable)
			expectDamaged(t, err)
		}
	}
}

func TestUnreadableEditsAreNotTakenForTheEnd(t *testing.T) {
	f := newFixture(t)
	must(t, f.open(true).Apply(Record{"unsynced", []byte{}}))
	reads := map[string]int{}
	f.disk.bend(func(call, name string) error {
		if call == "read" {
			if reads[name]++; reads[name] == 2 {
				return unix.ETIMEDOUT
			}
		}
		return nil
	})
	_, err := Open(f.dir, f.store, false)
	expectDamaged(t, err)
}

func TestLosingBothCopiesCostsOnlyTheirPages(t *testing.T) {
	f, m, _ := populated(t)
	must(t, errors.Join(os.Remove(f.file("1.catalogue.a")), os.Remove(f.file("1.catalogue.b"))))
	c := f.open(true)
	if value, err := c.Get(numbered(11)); err != nil || string(value) != m[numbered(11)] {
		t.Errorf("a record of the other file: %v", err)
	}
	_, err := c.Get(numbered(222))
	expectDamaged(t, err)
	_, err = contents(c, "", "")
	expectDamaged(t, err)
	expectDamaged(t, c.Heal())
	if faults := c.Check(); len(faults) != 2 || faults[0].Repairable || faults[1].Repairable {
		t.Errorf("faults: %v", faults)
	}
}

func TestHealRewritesLogsThatWereDamagedWhileOpen(t *testing.T) {
	for _, lost := range [][]side{{sideA}, {sideB}, {sideA, sideB}} {
		f, m, _ := populated(t)
		c := f.open(true)
		for _, s := range lost {
			must(t, os.Remove(f.file(logName(s))))
		}
		if faults := c.Check(); len(faults) != len(lost) || !faults[0].Repairable {
			t.Errorf("faults: %v", faults)
		}
		must(t, c.Heal())
		expectSound(t, c)
		m.expect(t, f.open(false))
	}
}

func TestRecoveryWritesThroughNoLink(t *testing.T) {
	for _, link := range []func(string, string) error{os.Link, os.Symlink} {
		f, m, _ := populated(t)
		must(t, errors.Join(os.WriteFile(f.file("other"), []byte("mine"), 0o600), os.Remove(f.file("edits.a"))))
		must(t, link(f.file("other"), f.file("edits.a")))
		c := f.open(true)
		m.expect(t, c)
		expectSound(t, c)
		if content, err := os.ReadFile(f.file("other")); err != nil || string(content) != "mine" {
			t.Errorf("the link's target has %.20q, %v", content, err)
		}
	}
}

func TestIdentify(t *testing.T) {
	ours := newFixture(t)
	for what, create := range map[string]func(path string) error{
		"nothing": func(string) error { return nil },
		"empty":   func(path string) error { return os.WriteFile(path, nil, 0o600) },
		"blob": func(path string) error {
			return os.WriteFile(path, resized([]byte(signature[:10]+"\x11E"), 4096), 0o600)
		},
		"FIFO":      func(path string) error { return unix.Mkfifo(path, 0o600) },
		"directory": func(path string) error { return os.Mkdir(path, 0o700) },
		"symlink":   func(path string) error { return os.Symlink(ours.file("edits.a"), path) },
	} {
		f := emptyFixture(t, t.TempDir())
		must(t, create(f.file("edits.a")))
		if _, found, err := Identify(f.dir); found || err != nil {
			t.Errorf("%s: found: %v, %v", what, found, err)
		}
		must(t, os.Link(ours.file("edits.b"), f.file("edits.b")))
		if id, found, err := Identify(f.dir); id != 7 || !found || err != nil {
			t.Errorf("%s beside a log: %d, found: %v, %v", what, id, found, err)
		}
	}
}

func TestNewFilesAreDurableAndTheOwners(t *testing.T) {
	path, owner := t.TempDir(), os.Geteuid()
	if os.Chown(path, 1234, 1234) == nil {
		owner = 1234
	}
	f := emptyFixture(t, path)
	must(t, Create(f.dir, 1))
	f.expectDurableTwice("when new", f.open(false))
	c := f.open(true)
	must(t, errors.Join(c.Apply(Record{"k", []byte("v")}), c.Fold()))
	for name := range f.disk.names {
		var st unix.Stat_t
		if err := backing.Plain(unix.AT_FDCWD).StatAt(f.file(name), &st); err != nil || int(st.Uid) != owner || st.Mode&0o777 != 0o600 || !Owns(name) {
			t.Errorf("%s: owner %d, mode %o, ours: %v, %v", name, st.Uid, st.Mode, Owns(name), err)
		}
	}
	for _, name := range []string{"edits", "edits.c", "catalogue.a", "01.catalogue.a", "1.catalogue", "1.bundle"} {
		if Owns(name) {
			t.Errorf("%s is taken for ours", name)
		}
	}
}

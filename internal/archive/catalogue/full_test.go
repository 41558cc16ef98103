package catalogue

import (
	"errors"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// deleteEverything takes away every block that comes free.
func deleteEverything(f *fixture, folded bool, fill func()) {
	c, r, m, count := f.open(true), seeded(1), model{}, 12_000
	for edits := range slices.Chunk(span(r, 0, count, 12), 1000) {
		m.apply(f, c, edits)
	}
	if folded {
		must(f, c.Fold())
	}
	for some := range slices.Chunk(r.Perm(count), 200) {
		var edits []Record
		for _, i := range some {
			edits = append(edits, Record{Key: numbered(i)})
		}
		fill()
		m.apply(f, c, edits)
		if len(m) == count/2 {
			m.expect(f, c)
			expectSound(f, c)
		}
	}
	fill()
	must(f, c.Fold())
	m.expect(f, c)
	expectSound(f, c)
	expectExactAccounts(f, c)
	must(f, c.Close())
}

func TestDeletingOnAFullDisk(t *testing.T) {
	f := newFixture(t)
	deleteEverything(f, true, f.disk.fill)
}

// With no pages yet, only the log's second copy has room to give.
func TestDeletingUnfoldedRecordsOnAFullDisk(t *testing.T) {
	f := newFixture(t)
	deleteEverything(f, false, f.disk.fill)
}

func TestDeletingOnAFullTmpfs(t *testing.T) {
	path := t.TempDir()
	if err := unix.Mount("tmpfs", path, "tmpfs", 0, "size=2m"); err != nil {
		t.Skip("cannot mount a tmpfs:", err)
	}
	t.Cleanup(func() { must(t, unix.Unmount(path, unix.MNT_DETACH)) })
	must(t, os.Mkdir(path+"/archive", 0o700))
	f := emptyFixture(t, path+"/archive")
	must(t, Create(f.dir, 1))
	filler, err := os.Create(path + "/filler")
	must(t, err)
	deleteEverything(f, true, func() {
		if _, err := filler.Write(make([]byte, 2<<20)); !backing.IsFull(err) {
			t.Fatalf("filling the disk: %v", err)
		}
	})
	must(t, filler.Close())
}

func TestABatchWithoutRoomChangesNothing(t *testing.T) {
	f, m, _ := populated(t)
	c := f.open(true)
	f.disk.fill()
	if err := c.Apply(span(seeded(2), 0, 300, 1000)...); !errors.Is(err, unix.ENOSPC) {
		t.Fatalf("got %v", err)
	}
	m.apply(t, c, deletions(0, 10))
	m.expect(t, f.open(false))
	expectSound(t, c)
}

func TestAFullDiskKeepsTheOnlySoundCopy(t *testing.T) {
	f, m, _ := populated(t)
	files := f.disk.afterKill()
	files["1.catalogue.a"] = flipped(files["1.catalogue.a"], 200_000)
	f.install(files)
	c := f.open(true)
	f.disk.fill()
	must(t, c.Fold())
	m.expect(t, f.open(false))
}

func TestOpenGoesOnWithoutRoomForALostCopy(t *testing.T) {
	for _, name := range []string{"edits.a", "1.catalogue.a"} {
		f, m, _ := populated(t)
		must(t, f.dir.Unlink(name))
		f.disk.fill()
		c := f.open(true)
		m.apply(t, c, deletions(0, 10))
		must(t, c.Close())
		m.expect(t, f.open(false))
	}
}

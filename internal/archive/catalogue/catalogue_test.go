package catalogue

import (
	"errors"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing/backingtest"
)

func TestLimits(t *testing.T) {
	f, m := newFixture(t), model{}
	c, largest := f.open(true), Record{strings.Repeat("k", MaxKey), make([]byte, MaxValue)}
	for _, edits := range [][]Record{
		{{Key: largest.Key + "k"}}, {{"k", make([]byte, MaxValue+1)}}, {largest, largest, largest, largest},
	} {
		if err := c.Apply(edits...); !errors.Is(err, unix.E2BIG) {
			t.Errorf("got %v", err)
		}
	}
	m.apply(t, c, []Record{{"a", []byte{}}, largest, {"z", []byte{0x80, 0}}})
	if c.overlay.count > 0 || len(f.disk.names["edits.a"].cached) != minRoom {
		t.Error("a long log was not folded and cut back")
	}
	m.expect(t, c)
	if err := f.open(false).Apply(Record{}); !errors.Is(err, unix.EROFS) {
		t.Errorf("a reader's edit: %v", err)
	}
	must(t, c.Close())
	if _, err := c.Get("a"); !errors.Is(err, unix.EBADF) {
		t.Errorf("a read after Close: %v", err)
	}
}

func TestScanWhoseBodyEdits(t *testing.T) {
	c := newFixture(t).open(true)
	must(t, errors.Join(c.Apply(span(seeded(1), 0, 600, 100)...), c.Fold()))
	next := 0
	for r, err := range c.Scan("", "") {
		if err != nil || r.Key != numbered(next) {
			t.Fatalf("got %q, %v; want %q", r.Key, err, numbered(next))
		}
		must(t, c.Apply(deletions(next, 2)...))
		if next += 2; next%200 == 0 {
			must(t, c.Fold())
		}
	}
	if next != 600 || len(c.tree.files) > 0 {
		t.Errorf("the scan ended at %d, and left %d files", next, len(c.tree.files))
	}
}

func TestFoldCostFollowsTheEdits(t *testing.T) {
	f, r := newFixture(t), seeded(1)
	c := f.open(true)
	must(t, errors.Join(c.Apply(span(r, 0, 2000, 1000)...), c.Fold()))
	whole, before := int(c.log.header.files[0].stored), f.disk.written
	const folds = 12
	for range folds {
		must(t, errors.Join(c.Apply(span(r, r.IntN(2000), 1, 1000)...), c.Fold()))
	}
	if each := (f.disk.written - before) / folds / 2; each > whole/20 || len(c.tree.files) > 4 {
		t.Errorf("a fold wrote %d bytes of %d, and %d files remain", each, whole, len(c.tree.files))
	}
	must(t, errors.Join(c.Apply(deletions(0, 600)...), c.Fold()))
	if stored := int(c.log.header.files[0].stored); stored > whole*3/4 {
		t.Errorf("%d bytes of %d remain after three tenths were deleted", stored, whole)
	}
}

func TestAHeaderHoldsAllFiles(t *testing.T) {
	var files []fileInfo
	for i := range maxFiles {
		size := int64(smallFile) << (2 * (maxFiles - i))
		files = append(files, fileInfo{number: uint64(i + 1), plain: size, live: size})
	}
	if victims := chooseVictims(files, nil, nil, routine); len(victims) != 1 || !victims[maxFiles] {
		t.Errorf("victims: %v", victims)
	}
}

func TestAReaderKeepsItsVersion(t *testing.T) {
	f, m, _ := populated(t)
	pinned, stale, c := f.open(false), f.open(false), f.open(true)
	for _, file := range stale.tree.files {
		file.copies[sideA].release() // as a share forgets a deleted file
	}
	must(t, errors.Join(c.Apply(deletions(0, 299)...), c.Fold()))
	m.expect(t, pinned)
	if _, err := stale.Get(numbered(222)); !errors.Is(err, ErrStale) {
		t.Errorf("got %v", err)
	}
	must(t, stale.Reload())
	m.with(deletions(0, 299)).expect(t, stale)
}

// The writer's batch number i gives every key the value i.
func TestReadersBesideAWriter(t *testing.T) {
	f := newFixture(t)
	c, r := f.open(true), seeded(1)
	write := func(i int) {
		edits := span(r, 0, 40, 600)
		for _, edit := range edits {
			edit.Value[0] = byte(i)
		}
		must(t, c.Apply(edits...))
	}
	write(1)
	var done atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer done.Store(true)
	repeat := func(read func() error) {
		readers.Go(func() {
			for err := error(nil); err == nil && !done.Load(); {
				if err = read(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	reader, checker := f.open(false), f.open(false)
	repeat(func() error {
		least := c.Sequence()
		err := reader.Reload()
		found, scanErr := contents(reader, "", "")
		for _, value := range found {
			if value[0] != byte(reader.Sequence()) || reader.Sequence() < least {
				return errors.New("a reader has a mixed or an old version")
			}
		}
		return errors.Join(err, scanErr)
	})
	repeat(func() error {
		if value, err := c.Get(numbered(39)); err != nil || value == nil {
			return errors.Join(err, errors.New("a record is missing"))
		}
		return nil
	})
	repeat(func() error {
		for _, fault := range checker.Check() {
			return named(fault.File, fault.Err)
		}
		return nil
	})
	for i := 2; i < rounds(30); i++ {
		write(i)
		switch i % 3 {
		case 0:
			must(t, c.Sync())
		case 1:
			must(t, c.Fold())
		case 2:
			must(t, c.write(func() error { return c.foldOnFullDisk(unix.ENOSPC) }))
		}
	}
}

func TestReadsGoOnDuringAFold(t *testing.T) {
	share, f := backingtest.New(t, backingtest.Disk), newFixture(t)
	f.dir = share.Dir
	must(t, Create(f.dir, 1))
	c, m := f.open(true), model{}
	m.apply(t, c, span(seeded(1), 0, 10, 10))
	share.Before = func(string, string) error {
		_, err := c.Get(numbered(1))
		return err
	}
	must(t, c.Fold())
}

func TestOnShares(t *testing.T) {
	for name, share := range map[string]*backingtest.Fake{
		"sshfs": backingtest.New(t, backingtest.Sshfs), "SMB": backingtest.New(t, backingtest.SMB), "NFS": backingtest.New(t, backingtest.NFS),
	} {
		t.Run(name, func(t *testing.T) {
			f, m, r := emptyFixture(t, share.Path), model{}, seeded(1)
			f.dir = share.Dir
			must(t, Create(f.dir, 1))
			c, reader := f.open(true), f.open(false)
			for i := range 3 {
				m.apply(t, c, span(r, 30*i, 50, 1000))
				must(t, reader.Reload())
				m.expect(t, reader)
				must(t, c.Fold())
			}
			expectSound(t, reader)
			must(t, errors.Join(reader.Close(), c.Close()))
			entries, err := os.ReadDir(f.path)
			must(t, err)
			for _, entry := range entries {
				if share.IsOpen(entry.Name()) {
					t.Errorf("%s is still open", entry.Name())
				}
			}
		})
	}
}

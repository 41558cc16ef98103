package store

import (
	"errors"
	"sync"
	"syscall"
	"testing"
)

// failFirstSync plays Linux, which reports a failed writeback only once.
func failFirstSync(disk *simDisk) {
	failed := false
	disk.Before = func(call string) error {
		if call != "sync" || failed {
			return nil
		}
		failed = true
		return syscall.EIO
	}
}

func TestAFailedEarlySyncIsNotForgotten(t *testing.T) {
	data := randomBytes(seeded(1), 8*DefaultChunkSize)
	newStore := func(t *testing.T) *Store {
		s := newStore(t)
		s.blobs.Worth.EarlySync = 5 * DefaultChunkSize
		return s
	}
	stream := func(t *testing.T, s *Store, options FileOptions) (*File, *simDisk) {
		disk := newSimDisk(nil)
		failFirstSync(disk)
		f := s.Create(disk, options, Policy{})
		write(t, f, data, 0)
		return f, disk
	}
	wantEIO := func(t *testing.T, err error) {
		t.Helper()
		if !errors.Is(err, syscall.EIO) {
			t.Errorf("got %v", err)
		}
	}
	t.Run("by a sync", func(t *testing.T) {
		f, _ := stream(t, newStore(t), FileOptions{})
		wantEIO(t, f.Sync(false))
		wantEIO(t, f.Close())
	})
	t.Run("after a close", func(t *testing.T) {
		s, options := newStore(t), FileOptions{ID: FileID{Inode: 7}}
		f, disk := stream(t, s, options)
		wantEIO(t, f.Close())
		f, err := s.Open(disk, options)
		must(t, err)
		wantEIO(t, f.Sync(false))
		must(t, f.Close())
	})
	t.Run("by a conversion", func(t *testing.T) {
		s, disk := newStore(t), newSimDisk(classicHuffman(data))
		failFirstSync(disk)
		f := openForWriting(t, s, disk, Policy{})
		_, err := f.WriteAt([]byte("new"), 0)
		wantEIO(t, err)
		_ = f.Close() // the failure has been reported
		wantPlain(t, s, disk, data)
	})
	t.Run("until the file is emptied", func(t *testing.T) {
		f, _ := stream(t, newStore(t), FileOptions{})
		must(t, f.chunks.Drain())
		must(t, f.Truncate(0))
		write(t, f, []byte("new"), 0)
		must(t, errors.Join(f.Sync(false), f.Close()))
	})
}

// lateDisk plays a share that takes writes past its room, and refuses them at the next flush or sync.
type lateDisk struct {
	*simDisk
	room    int64
	refused bool
}

func (d *lateDisk) WriteAt(p []byte, offset int64) (int, error) {
	fits := min(max(d.room-offset, 0), int64(len(p)))
	if d.refused = d.refused || fits < int64(len(p)); fits == 0 {
		return len(p), nil
	}
	_, err := d.simDisk.WriteAt(p[:fits], offset)
	return len(p), err
}

func (d *lateDisk) Sync(bool) error { return d.Flush() }

func (d *lateDisk) Flush() error {
	if d.refused {
		return syscall.ENOSPC
	}
	return nil
}

func TestALastCommitHearsOfWritesThatAShareRefusedLate(t *testing.T) {
	s, disk := newStore(t), &lateDisk{simDisk: newSimDisk(nil), room: 4096}
	f := s.Create(disk, FileOptions{}, Policy{})
	write(t, f, randomBytes(seeded(1), 20_000), 0)
	if must(t, f.Tidy()); f.Close() == nil {
		t.Error("the close reports nothing")
	}
	wantPlain(t, s, disk.simDisk, nil)
}

func TestWritesThatAShareRefusesLateCostNoOlderContent(t *testing.T) {
	old, added := randomBytes(seeded(1), 3*DefaultChunkSize), randomBytes(seeded(2), 20_000)
	for name, old := range map[string][]byte{"a new file": nil, "an old file": old} {
		t.Run(name, func(t *testing.T) {
			s := newStore(t)
			disk := &lateDisk{simDisk: blobOf(t, s, old, Policy{})}
			disk.room = int64(len(disk.Content())) + 4096
			f := s.Create(disk, FileOptions{}, Policy{})
			if old != nil {
				f = openForWriting(t, s, disk, Policy{})
			}
			write(t, f, added, 100)
			if err := f.Flush(); !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("the flush gave %v", err)
			}
			if _, err := contentOf(f); err != nil {
				t.Errorf("reading while the writer is still there: %v", err)
			}
			if f.Close() == nil {
				t.Error("the close reports nothing")
			}
			wantPlain(t, s, disk.simDisk, old)
		})
	}
}

// relentingDisk plays sshfs on a disk that is full for a moment: one write is
// refused late, and once that is known, the later ones are answered at once.
type relentingDisk struct {
	lateDisk
	mu                               sync.Mutex
	writes, refusedLate, failingFrom int
}

func (d *relentingDisk) WriteAt(p []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.writes++
	switch {
	case d.writes == d.refusedLate:
		d.refused = true
		return len(p), nil
	case d.writes >= d.failingFrom:
		return 0, syscall.EIO
	}
	return d.simDisk.WriteAt(p, offset)
}

func TestANewFileIsLeftEmptyWhicheverOfItsWritesAShareRefused(t *testing.T) {
	data := randomBytes(seeded(1), 3*DefaultChunkSize)
	for refusedLate := 1; refusedLate <= 3; refusedLate++ {
		for failingFrom := refusedLate + 1; failingFrom <= 8; failingFrom++ {
			s := newStore(t)
			disk := &relentingDisk{lateDisk: lateDisk{simDisk: newSimDisk(nil)}, refusedLate: refusedLate, failingFrom: failingFrom}
			f := s.Create(disk, FileOptions{}, Policy{})
			_, err := f.WriteAt(data, 0)
			if errors.Join(err, f.Close()) == nil {
				t.Errorf("write %d refused, failures from %d: nothing is reported", refusedLate, failingFrom)
			}
			wantPlain(t, s, disk.simDisk, nil)
		}
	}
}

package store

import (
	"errors"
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

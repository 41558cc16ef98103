package store

import (
	"bytes"
	"errors"
	"io"
	"syscall"
	"testing"
	"time"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/snapshot"
	"lz78fs/store/internal/storetest"
)

type simDisk = storetest.Disk

var (
	errDiskFull                 = syscall.ENOSPC
	isDamage                    = snapshot.IsDamage
	must, rounds, seeded        = storetest.Must, storetest.Rounds, storetest.Seeded
	newSimDisk, recordAt        = storetest.NewDisk, storetest.RecordAt
	logText, randomBytes        = storetest.LogText, storetest.RandomBytes
	resized, overwritten        = storetest.Resized, storetest.Overwritten
	classicLZ78, classicHuffman = storetest.ClassicLZ78, storetest.ClassicHuffman
)

func newStore(t testing.TB) *Store {
	s := New(Config{CommitInterval: time.Hour})
	t.Cleanup(s.Close)
	return s
}

// newTinyStore evicts, reuses, punches and compacts within a few kilobytes.
func newTinyStore() *Store {
	s := New(Config{CacheSize: 8 << 10, Workers: 2, CommitInterval: time.Hour})
	s.blobs.Worth = blob.Thresholds{Sync: 512, Punch: 2048, Waste: 1024, Log: 1024, EarlySync: 1 << 20, CheapSurvey: 1024, SurveyWindow: 24}
	s.blobs.Memory = blob.NewMemory(0, 8<<10)
	return s
}

func codecNamed(t testing.TB, name string) Codec {
	t.Helper()
	codec, err := ParseCodec(name)
	must(t, err)
	return codec
}

func write(t testing.TB, f *File, data []byte, offset int64) {
	t.Helper()
	_, err := f.WriteAt(data, offset)
	must(t, err)
}

// blobOf stores plain in a new blob.
func blobOf(t testing.TB, s *Store, plain []byte, policy Policy) *simDisk {
	t.Helper()
	disk := newSimDisk(nil)
	f := s.Create(disk, FileOptions{}, policy)
	write(t, f, plain, 0)
	must(t, f.Close())
	return disk
}

func openForWriting(t testing.TB, s *Store, b Backing, policy Policy) *File {
	t.Helper()
	f, err := s.Open(b, FileOptions{OnError: func(err error) { t.Errorf("reported: %v", err) }})
	must(t, err)
	must(t, f.BeginWrite(policy))
	return f
}

func contentOf(f *File) ([]byte, error) {
	content := make([]byte, f.Size())
	_, err := f.NewReader().ReadAt(content, 0)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return content, err
}

// plainOf decodes the content of a backing file.
func plainOf(s *Store, stored []byte) ([]byte, error) {
	f, err := s.Open(storetest.Holding(stored), FileOptions{})
	if err != nil {
		return nil, err
	}
	content, err := contentOf(f)
	return content, errors.Join(err, f.Close())
}

func wantPlain(t testing.TB, s *Store, disk *simDisk, want []byte) {
	t.Helper()
	got, err := plainOf(s, disk.Content())
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("the blob holds %d bytes that differ from the %d written", len(got), len(want))
	}
}

func checkStructure(f *File, stored []byte) error {
	return storetest.CheckStructure(stored, f.blob.FreeExtents(0))
}

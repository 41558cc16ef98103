package store

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/storetest"
)

func noProgress(int64) {}

// editedBlob has an index page, several codecs, a hole, leftover records and a log.
func editedBlob(t testing.TB, s *Store) (stored, plain []byte) {
	random, policy := seeded(3), Policy{ChunkSize: 512}
	plain = slices.Concat(logText(random, 1024), make([]byte, 512), randomBytes(random, 700))
	disk := blobOf(t, s, plain, policy)
	policy.Codec = codecNamed(t, "zstd")
	f := openForWriting(t, s, disk, policy)
	plain = overwritten(plain, []byte("edited"), 600)
	write(t, f, plain[512:1024], 512)
	for _, line := range []string{"logged\n", "", "in two batches\n"} {
		must(t, f.Flush())
		_, err := f.Append([]byte(line))
		must(t, err)
		plain = append(plain, line...)
	}
	must(t, f.Close())
	return disk.Content(), plain
}

func TestEveryFlipAndTruncationGivesTheRightDataOrAnError(t *testing.T) {
	s := newStore(t)
	stored, plain := editedBlob(t, s)
	try := func(what string, at int, mangled []byte) {
		got, err := plainOf(s, mangled)
		if err == nil && !bytes.Equal(got, plain) || err != nil && !isDamage(err) && !errors.Is(err, ErrNotBlob) {
			t.Errorf("%s at %d: error %v, %d bytes", what, at, err, len(got))
		}
		found, checkErr := s.Check(t.Context(), storetest.Holding(mangled), noProgress)
		if (err != nil) != (len(found) > 0 || checkErr != nil) {
			t.Errorf("%s at %d: reading gives %v, but Check gives %v, %v", what, at, err, found, checkErr)
		}
	}
	// Most of the time goes to the pauses before damage is believed.
	var tries sync.WaitGroup
	for at := range stored {
		tries.Go(func() {
			flipped := bytes.Clone(stored)
			flipped[at] ^= 1 << (at % 8)
			try("flip", at, flipped)
			if at > 0 {
				try("truncation", at, stored[:at])
			}
		})
	}
	tries.Wait()
}

func TestDamageStaysInItsChunkAndAnOverwriteHealsIt(t *testing.T) {
	s := newStore(t)
	stored, plain := editedBlob(t, s)
	stored[recordAt(t, stored, index.Place{First: 1}).End()-1] ^= 1
	disk := newSimDisk(stored)
	f := openForWriting(t, s, disk, Policy{})
	for offset := 0; offset < len(plain); offset += 512 {
		got := make([]byte, 100)
		_, err := f.ReadAt(got, int64(offset))
		damage, damaged := errors.AsType[*DamageError](err)
		if damaged != (offset == 512) || damaged && (damage.Offset != 512 || damage.Length != 512) ||
			!damaged && !bytes.Equal(got, plain[offset:][:100]) {
			t.Errorf("reading at %d: %v", offset, err)
		}
	}
	if _, err := f.WriteAt([]byte("x"), 600); !isDamage(err) {
		t.Errorf("a partial write to the damaged chunk returned %v", err)
	}
	write(t, f, plain[512:1024], 512)
	must(t, f.Close())
	wantPlain(t, s, disk, plain)
}

func TestADamagedPageNeverPassesForAHole(t *testing.T) {
	s := newStore(t)
	stored := blobOf(t, s, logText(seeded(1), 300*64), Policy{ChunkSize: 64}).Content()
	stored[recordAt(t, stored, index.Place{Level: 1, First: 128}).End()-1] ^= 1
	f, err := s.Open(newSimDisk(stored), FileOptions{})
	must(t, err)
	if hole, err := f.NextHole(0); err != nil || hole != f.Size() {
		t.Errorf("NextHole gives %d, %v", hole, err)
	}
	copied := s.Create(newSimDisk(nil), FileOptions{}, Policy{ChunkSize: 64})
	if n, err := copied.CopyFrom(f, 0, 0, f.Size()); n != 128*64 || !isDamage(err) {
		t.Errorf("CopyFrom gives %d, %v", n, err)
	}
	must(t, errors.Join(f.Close(), copied.Close()))
}

func TestAnUnknownVersionIsRefusedByName(t *testing.T) {
	s := newStore(t)
	stored, _ := editedBlob(t, s)
	stored[8] = 9
	if _, err := plainOf(s, stored); !isDamage(err) {
		t.Errorf("a flipped version gives %v", err)
	}
	stored[20]++
	if _, err := plainOf(s, stored); err == nil || !strings.Contains(err.Error(), "format version 9") {
		t.Errorf("a newer version gives %v", err)
	}
}

func TestAForgedSizeCostsNoMemory(t *testing.T) {
	s := newStore(t)
	stored, _ := editedBlob(t, s)
	header, err := format.ParseHeader(stored)
	must(t, err)
	header.Size, header.End, header.Live = format.MaxSize, 1<<55, 1<<54
	header.Put(stored)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	exercise(t, s, stored)
	runtime.ReadMemStats(&after)
	if grown := after.TotalAlloc - before.TotalAlloc; grown > 16<<20 {
		t.Errorf("allocated %d bytes", grown)
	}
}

// exercise runs all that reads a blob. Errors are expected; panics and hangs are not.
func exercise(t *testing.T, s *Store, stored []byte) {
	disk := newSimDisk(stored)
	_, _ = Describe(disk)
	_, _ = s.Check(t.Context(), disk, noProgress)
	_ = Repair(t.Context(), bounded(stored), storetest.Holding(stored[:len(stored)/2]), true)
	_, _ = s.Salvage(t.Context(), disk, discardAt{}, noProgress)
	f, err := s.Open(disk, FileOptions{})
	if err != nil {
		return
	}
	for _, offset := range []int64{0, f.Size() / 2, max(f.Size()-10, 0)} {
		if n, _ := f.ReadAt(make([]byte, 4096), offset); int64(n) > f.Size()-offset {
			t.Errorf("read %d bytes at %d of %d", n, offset, f.Size())
		}
		_, _ = f.NextHole(offset)
	}
	must(t, f.Close())
}

// bounded is a disk on which a forged offset fails.
func bounded(stored []byte) *simDisk {
	disk := newSimDisk(stored)
	disk.Capacity = len(stored) + 1<<16
	return disk
}

type discardAt struct{}

func (discardAt) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }

func FuzzBlob(f *testing.F) {
	s := newStore(f)
	stored, plain := editedBlob(f, s)
	f.Add(stored)
	f.Add(sealedBlob(f, s, plain, "5").Content())
	f.Add(classicLZ78(plain))
	f.Add(classicHuffman(plain))
	f.Fuzz(func(t *testing.T, stored []byte) {
		// Mend the header's checksum, or the fuzzer would never get past it.
		if stored = bytes.Clone(stored); len(stored) >= format.HeaderSize && IsBlob(stored) {
			storetest.MendHeader(stored)
		}
		exercise(t, s, stored)
	})
}

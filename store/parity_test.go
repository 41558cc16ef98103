package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/storetest"
)

const block = format.CellSize

func parityOf(t testing.TB, percent string) *Parity {
	p := new(Parity)
	must(t, p.UnmarshalText([]byte(percent)))
	return p
}

func rewrite(t testing.TB, s *Store, b Backing, goal Goal) (bool, error) {
	return s.Rewrite(t.Context(), b, FileOptions{}, goal, func(float64) {})
}

func sealedBlob(t testing.TB, s *Store, plain []byte, percent string) *simDisk {
	disk := blobOf(t, s, plain, Policy{ChunkSize: MinChunkSize})
	_, err := rewrite(t, s, disk, Goal{Parity: parityOf(t, percent)})
	must(t, err)
	return disk
}

// spoil returns a disk on which ranges, given as pairs of ends, hold wrong bytes, zeros, or cannot be read.
func spoil(stored []byte, how int, ends ...int) *simDisk {
	disk, unreadable := bytes.Clone(stored), map[int64]bool{}
	for pair := range slices.Chunk(ends, 2) {
		part := disk[pair[0]:min(pair[1], len(disk))]
		if clear(part); how%3 == 0 {
			copy(part, randomBytes(seeded(pair[0]), len(part)))
		}
		for at := pair[0] / block; how%3 == 2 && at*block < pair[0]+len(part); at++ {
			unreadable[int64(at)] = true
		}
	}
	spoiled := newSimDisk(disk)
	spoiled.Unreadable = unreadable
	return spoiled
}

// survives reads, checks and repairs a damaged copy of stored.
func survives(t *testing.T, s *Store, disk *simDisk, stored, plain []byte) error {
	damaged := len(disk.Unreadable) > 0 || !bytes.Equal(disk.Content(), stored)
	f, err := s.Open(disk, FileOptions{})
	if err != nil {
		return err
	}
	got, err := contentOf(f)
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	} else if !bytes.Equal(got, plain) {
		t.Error("a read gave wrong bytes")
	}
	found, err := s.Check(t.Context(), disk, noProgress)
	if err != nil || damaged != (len(found) > 0) || slices.ContainsFunc(found, func(d DamageError) bool { return !d.Repairable }) || disk.Writes > 0 {
		return fmt.Errorf("Check gives %v, %w, after %d writes", found, err, disk.Writes)
	}
	if err := Repair(t.Context(), disk, nil, false); err != nil || len(disk.Unreadable) > 0 || !bytes.Equal(disk.Content(), stored) {
		return fmt.Errorf("the repair gives %w, and does not restore the blob", err)
	}
	return nil
}

func TestASealedBlobOutlastsEachBlockEachBurstAndACut(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := newStore(t)
		for _, size := range []int{7, 3900, 8000, 70_000, rounds(1_100_000, 4_200_000)} {
			plain := randomBytes(seeded(size), size)
			stored := sealedBlob(t, s, plain, "5").Content()
			try := func(what string, disk *simDisk) {
				if err := survives(t, s, disk, stored, plain); err != nil {
					t.Fatalf("%d bytes, %s: %v", size, what, err)
				}
			}
			try("intact", newSimDisk(stored))
			try("cut", newSimDisk(stored[:len(stored)-len(stored)/50]))
			for at := 0; at < len(stored); at += block {
				for how := range min(3, rounds(1+100_000/size, 3)+1) {
					try(fmt.Sprint("block at ", at, " in way ", how), spoil(stored, at/block+how, at, at+block))
				}
			}
			for at := 0; at < len(stored); at += len(stored)/rounds(50, 500) + 1 {
				// Only the trailer's padding is not looked after.
				if disk := spoil(stored, at, at, at+len(stored)/25); size > 8000 || at < size {
					try(fmt.Sprint("burst at ", at), disk)
				}
			}
		}
	})
}

func TestScatteredLossIsHealedAndHeavyLossIsNeverMisread(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, random := newStore(t), seeded(5)
		plain := randomBytes(random, rounds(3_000_000, 20_000_000))
		stored := sealedBlob(t, s, plain, "5").Content()
		lose := func(trial int, rate float64) *simDisk {
			var ends []int
			for at := 0; at < len(stored); at += block {
				if random.Float64() < rate {
					ends = append(ends, at, at+block)
				}
			}
			return spoil(stored, trial, ends...)
		}
		for trial := range rounds(30, 300) {
			must(t, survives(t, s, lose(trial, 0.005), stored, plain))
		}
		for trial := range 3 {
			if err := survives(t, s, lose(trial, 0.4), stored, plain); !isDamage(err) && !errors.Is(err, ErrNotBlob) && trial != 2 || err == nil {
				t.Errorf("heavy loss gives %v", err)
			}
		}
	})
}

func TestAWriteRepairsASealedBlobOrLeavesItItsParity(t *testing.T) {
	s, plain := newStore(t), randomBytes(seeded(1), 200_000)
	stored := sealedBlob(t, s, plain, "5").Content()
	disk := spoil(stored, 2, 0, block, 20*block, 21*block)
	var healed []error
	var mu sync.Mutex
	f, err := s.Open(disk, FileOptions{OnHealed: func(d *DamageError) {
		mu.Lock()
		defer mu.Unlock()
		healed = append(healed, d)
	}})
	must(t, err)
	_, err = contentOf(f)
	must(t, errors.Join(err, f.BeginWrite(Policy{})))
	write(t, f, []byte("edit"), 199_000)
	must(t, f.Close())
	wantPlain(t, s, disk, overwritten(plain, []byte("edit"), 199_000))
	if d, err := Describe(disk); err != nil || d.ParityBytes > 0 || len(healed) != 4 || bytes.Contains(disk.Content(), []byte(format.CardMagic)) {
		t.Errorf("after a write: %+v, %v, and heard of %v", d, err, healed)
	}

	disk = spoil(stored, 1, 10*block, 30*block)
	before := disk.Content()
	f = openForWriting(t, s, disk, Policy{})
	if _, err := f.WriteAt([]byte("edit"), 199_000); !isDamage(err) || f.Close() != nil || !bytes.Equal(disk.Content(), before) {
		t.Errorf("past the parity's reach a write gives %v", err)
	}
}

func TestTwoDamagedCopiesMakeOneWhole(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, large := newStore(t), logText(seeded(1), 400_000)
		logged, _ := editedBlob(t, s)
		for name, stored := range map[string][]byte{
			"tiny": blobOf(t, s, large[:300], Policy{}).Content(), "logged": logged,
			"large": blobOf(t, s, large, Policy{}).Content(), "sealed": sealedBlob(t, s, large, "1").Content(),
		} {
			plain, err := plainOf(s, stored)
			must(t, err)
			try := func(trial, length, ours, theirs int) {
				disk := spoil(stored, trial%2, ours, ours+length)
				must(t, Repair(t.Context(), disk, spoil(stored, trial/2%2, theirs, theirs+length), true))
				if got, err := plainOf(s, disk.Content()); err != nil || !bytes.Equal(got, plain) {
					t.Fatalf("%s, %d bytes at %d and %d: %v", name, length, ours, theirs, err)
				}
			}
			for ours := range format.LongHeaderSize {
				try(ours, 8, ours, len(stored)-8)
			}
			random := seeded(len(name))
			for trial := range rounds(100, 3000) {
				length := 1 + random.IntN([]int{1, 8, len(stored) / 8}[trial%3])
				ours, theirs := random.IntN(len(stored)-length)>>(trial%2*6), random.IntN(len(stored)-length)
				if max(ours, theirs)-min(ours, theirs) < length+16 || ours < format.LongHeaderSize && (length > 8 || theirs < format.LongHeaderSize) {
					continue
				}
				try(trial, length, ours, theirs)
			}
		}
	})
}

// Logged overwrites leave the header's generation, root and size as they were.
func TestACopyFromBeforeTheLogRollsNothingBack(t *testing.T) {
	s, old := newStore(t), logText(seeded(1), 200_000)
	disk := blobOf(t, s, old, Policy{})
	for _, edit := range []string{"first", "later"} {
		backup := storetest.Holding(disk.Content())
		f := openForWriting(t, s, disk, Policy{})
		write(t, f, []byte(edit), 0)
		must(t, f.Close())
		for at := range format.LongHeaderSize {
			stored := disk.Content()
			stored[at] ^= 0x80
			damaged := newSimDisk(stored)
			must(t, Repair(t.Context(), damaged, backup, false))
			if got, err := plainOf(s, damaged.Content()); err == nil && !bytes.HasPrefix(got, []byte(edit)) {
				t.Errorf("with a bit of byte %d flipped, the %s edit is undone", at, edit)
			}
		}
	}
}

// With its last field wiped, the header looks as it did at the mark.
func TestACopyFromTheLastMarkRollsNothingBack(t *testing.T) {
	s := newStore(t)
	disk, backup := appendedSinceBackup(t, s)
	for from := range format.LongHeaderSize {
		damaged := spoil(disk.Content(), 1, from, format.LongHeaderSize)
		must(t, Repair(t.Context(), damaged, backup, false))
		if got, err := plainOf(s, damaged.Content()); err == nil && !bytes.HasSuffix(got, []byte("\nunmarked\n")) {
			t.Errorf("with the header wiped from byte %d, the last line is gone", from)
		}
	}
}

func TestAnOlderCopyHealsWhatIsUnchangedAndRollsNothingBack(t *testing.T) {
	s, policy := newStore(t), Policy{ChunkSize: MinChunkSize}
	old := randomBytes(seeded(1), 10*MinChunkSize)
	disk := blobOf(t, s, old, policy)
	backup := storetest.Holding(disk.Content())

	headless := spoil(disk.Content(), 2, 0, block)
	must(t, Repair(t.Context(), headless, backup, false))
	if headless.Writes > 0 {
		t.Error("a header was taken from a copy that may be older")
	}
	must(t, Repair(t.Context(), headless, backup, true))
	wantPlain(t, s, headless, old)

	plain := overwritten(old, randomBytes(seeded(2), MinChunkSize), 0)
	f := openForWriting(t, s, disk, policy)
	write(t, f, plain[:MinChunkSize], 0)
	must(t, f.Close())
	headless = spoil(disk.Content(), 1, 0, format.LongHeaderSize)
	if must(t, Repair(t.Context(), headless, backup, true)); headless.Writes > 0 {
		t.Error("an older header was taken")
	}

	// The rewrite moves every record.
	_, err := rewrite(t, s, disk, Goal{})
	must(t, err)
	stored := disk.Content()
	changed, kept := recordAt(t, stored, index.Place{First: 0}), recordAt(t, stored, index.Place{First: 5})
	disk = spoil(stored, 0, int(changed.Offset)+100, int(changed.End()), int(kept.Offset), int(kept.End()))
	must(t, Repair(t.Context(), disk, backup, false))
	if found, err := s.Check(t.Context(), disk, noProgress); err != nil || len(found) != 1 || found[0].Offset != 0 || found[0].Length != MinChunkSize {
		t.Errorf("there remain %v, %v", found, err)
	}
}

// appendedSinceBackup returns a blob with an unmarked append, and its copy from the last mark.
func appendedSinceBackup(t *testing.T, s *Store) (disk, backup *simDisk) {
	t.Helper()
	disk = blobOf(t, s, logText(seeded(1), 200_000), Policy{})
	known := appendLine(t, s, disk, Info{}, []byte("marked\n"))
	settle(t, s, disk)
	backup = storetest.Holding(disk.Content())
	appendLine(t, s, disk, known, []byte("unmarked\n"))
	return disk, backup
}

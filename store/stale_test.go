package store

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/storetest"
)

// twoAges returns a blob before and after a change. Each is sealed if it has a parity.
func twoAges(t *testing.T, s *Store, plain []byte, change step, first, second string) (older, newer []byte) {
	disk := sealedBlob(t, s, plain, first)
	older = disk.Content()
	f := openForWriting(t, s, disk, Policy{})
	must(t, errors.Join(change.run(f), f.Close()))
	if second != "0" {
		_, err := rewrite(t, s, disk, Goal{Parity: parityOf(t, second)})
		must(t, err)
	}
	return older, disk.Content()
}

func endOf(t *testing.T, stored []byte) int {
	header, err := format.ParseHeader(stored)
	must(t, err)
	return int(header.End)
}

func TestAStaleTrailerNeverBringsOlderContentBack(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := newStore(t)
		for seed := range rounds(600, 10_000) {
			random := seeded(seed)
			size := 100 + random.IntN([]int{3000, 12_000, 100_000}[seed%3])
			plain := randomBytes(random, size)
			change := []step{writeStep([]byte("appended"), size), writeStep([]byte("edited"), size-50), writeStep(randomBytes(random, 9000), size), truncateStep(size - 9)}[random.IntN(4)]
			older, newer := twoAges(t, s, plain, change, "5", []string{"5", "5", "20", "0"}[random.IntN(4)])
			// The last blocks of the former seal come back where they were.
			from := max((len(older)-1)/block-random.IntN(3), 1) * block
			mixed := resized(bytes.Clone(newer), max(len(newer), len(older)))
			copy(mixed[from:], older[from:])
			lost := []int{1, 8, format.HeaderSize, block}[random.IntN(4)]
			clear(mixed[:lost])
			// The first change after a seal lies at the former end.
			if end := endOf(t, older); len(mixed) == len(older) && lost >= format.HeaderSize && newer[63] == 0 && (end < lost || end+format.FrameSize > from) ||
				bytes.Equal(mixed[lost:], older[lost:]) {
				continue // nothing tells it from the older blob, damaged
			}
			for _, spare := range []Backing{nil, storetest.Holding(older)} {
				disk := newSimDisk(mixed)
				read, readErr := plainOf(s, mixed)
				must(t, Repair(t.Context(), disk, spare, false))
				repaired, repairedErr := plainOf(s, disk.Content())
				if want := change.apply(plain); readErr == nil && !bytes.Equal(read, want) || repairedErr == nil && !bytes.Equal(repaired, want) {
					t.Fatalf("seed %d: older content is back: reading gives %v, and after a repair %v", seed, readErr, repairedErr)
				}
			}
		}
	})
}

func TestARepairNeverGoesByAStaleHeader(t *testing.T) {
	s := newStore(t)
	for _, size := range []int{500, 6000, 100_000} {
		for _, first := range []string{"0", "5"} {
			plain := randomBytes(seeded(size), size)
			older, newer := twoAges(t, s, plain, writeStep(randomBytes(seeded(1), size), 0), first, "5")
			for _, stale := range []int{format.HeaderSize, min(block, len(older))} {
				mixed := slices.Concat(older[:stale], newer[stale:])
				if got, err := plainOf(s, mixed); first == "0" && err == nil && bytes.Equal(got, plain) {
					continue // all of the older blob is back, so there is nothing to repair
				}
				disk := newSimDisk(mixed)
				must(t, Repair(t.Context(), disk, storetest.Holding(older), true))
				found, err := s.Check(t.Context(), disk, noProgress)
				if disk.Writes > 0 || err != nil || !slices.ContainsFunc(found, func(d DamageError) bool { return !d.Repairable }) {
					t.Errorf("%d bytes at %s%%, %d stale: %d writes, and Check gives %v, %v", size, first, stale, disk.Writes, found, err)
				}
			}
		}
	}
}

func TestSalvageNeverConfirmsWhatAStaleSealLeadsTo(t *testing.T) {
	s, plain := newStore(t), randomBytes(seeded(1), 500)
	older, newer := twoAges(t, s, plain, writeStep(randomBytes(seeded(2), 9000), len(plain)), "5", "5")
	mixed, dst := slices.Concat(older[:block], newer[block:]), newSimDisk(nil)
	if result, err := s.Salvage(t.Context(), storetest.Holding(mixed), dst, noProgress); err == nil && !result.SizeGuessed {
		t.Errorf("it gives %+v", result)
	}
}

func TestAnUnreadableLogKeepsItsHeader(t *testing.T) {
	s := newStore(t)
	disk := blobOf(t, s, randomBytes(seeded(1), 200_000), Policy{})
	known := appendLine(t, s, disk, Info{}, randomBytes(seeded(2), 2*block))
	settle(t, s, disk)
	older := disk.Content()
	appendLine(t, s, disk, known, []byte("unmarked\n"))
	newer := disk.Content()
	disk = newSimDisk(newer)
	disk.Unreadable = map[int64]bool{int64(len(older)-1) / block: true, int64(len(newer)-1) / block: true}
	// A log that has its room set aside grows without lengthening the blob.
	must(t, Repair(t.Context(), disk, storetest.Holding(resized(older, len(newer))), true))
	if disk.Writes > 0 {
		t.Error("the repair went by the older copy's header")
	}
}

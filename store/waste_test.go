package store

import (
	"fmt"
	"testing"
)

// These run at the real thresholds, on a disk that cannot punch holes.

func wantNoCreepingWaste(t *testing.T, s *Store, disk *simDisk, plain []byte, policy Policy) {
	t.Helper()
	wantPlain(t, s, disk, plain)
	got, fresh := len(disk.Content()), len(blobOf(t, s, plain, policy).Content())
	t.Logf("%d bytes; a fresh copy takes %d", got, fresh)
	if got > fresh*13/10+256<<10 {
		t.Errorf("the blob takes %d bytes, a fresh copy %d", got, fresh)
	}
}

func TestAppendCyclesLeaveLittleWaste(t *testing.T) {
	t.Parallel()
	s, random, disk := newStore(t), seeded(1), newSimDisk(nil)
	var plain []byte
	for range rounds(3000, 10_000) {
		line := logText(random, 40+random.IntN(80))
		f := openForWriting(t, s, disk, Policy{})
		_, err := f.Append(line)
		must(t, err)
		must(t, f.Close())
		plain = append(plain, line...)
	}
	wantNoCreepingWaste(t, s, disk, plain, Policy{})
}

func TestRandomOverwritesLeaveLittleWaste(t *testing.T) {
	t.Parallel()
	for _, commitEvery := range []int{1, 100} {
		t.Run(fmt.Sprint("commit every ", commitEvery), func(t *testing.T) {
			s, random, policy := newStore(t), seeded(2), Policy{ChunkSize: MinChunkSize}
			plain := logText(random, 4<<20)
			disk := blobOf(t, s, plain, policy)
			f := openForWriting(t, s, disk, policy)
			for i := range rounds(3000, 10_000) {
				data, offset := randomBytes(random, 1+random.IntN(1000)), random.IntN(len(plain)-1000)
				write(t, f, data, int64(offset))
				if copy(plain[offset:], data); i%commitEvery == 0 {
					must(t, f.Flush())
				}
			}
			must(t, f.Close())
			wantNoCreepingWaste(t, s, disk, plain, policy)
		})
	}
}

func TestShrinkingAndPunchingLeaveLittleWaste(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	plain := logText(seeded(3), 12<<20)
	disk := blobOf(t, s, plain, Policy{})
	f := openForWriting(t, s, disk, Policy{})
	must(t, f.Truncate(6<<20+5))
	must(t, f.Close())
	plain = plain[:6<<20+5]
	wantNoCreepingWaste(t, s, disk, plain, Policy{})

	f = openForWriting(t, s, disk, Policy{})
	must(t, f.Zero(100, 4<<20))
	must(t, f.Close())
	clear(plain[100:][:4<<20])
	wantNoCreepingWaste(t, s, disk, plain, Policy{})
}

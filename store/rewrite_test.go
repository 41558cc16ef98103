package store

import (
	"bytes"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/errgroup"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/storetest"
)

// wornBlob is what a random workload leaves: with waste, a log or holes, or still classic.
func wornBlob(t *testing.T, s *Store, seed int) (disk *simDisk, plain []byte, goal Goal) {
	w := newWorkload(seed)
	stored, plain := w.start()
	disk = newSimDisk(stored)
	f, err := w.open(s, disk, stored == nil)
	must(t, err)
	for range []int{0, 3, 30}[seed%3] {
		if next := w.next(len(plain)); next.name != "reopen" {
			if must(t, next.finish(f)); !next.commits() {
				plain = next.apply(plain)
			}
		}
	}
	must(t, errors.Join(f.Sync(true), f.Close()))
	if w.random.IntN(3) == 0 {
		_, err := rewrite(t, s, disk, Goal{Parity: parityOf(t, "10")})
		must(t, err)
	}
	if w.random.IntN(3) > 0 {
		goal.Codec = new(codecNamed(t, []string{"lz78:9", "zstd:3", "none"}[w.random.IntN(3)]))
	}
	goal.ChunkSize = []int{0, 0, 128, 2048}[w.random.IntN(4)]
	goal.Parity = []*Parity{nil, {}, parityOf(t, "5")}[w.random.IntN(3)]
	return newSimDisk(disk.Content()), plain, goal
}

// stillHolds also destroys the header, which a stale trailer would then bring back.
func stillHolds(t *testing.T, s *Store, stored, plain []byte) error {
	if err := (promise{contents: [][]byte{plain}}).check(s, stored); err != nil {
		return err
	}
	disk := newSimDisk(stored)
	if found, err := s.Check(t.Context(), disk, noProgress); err != nil || len(found) > 0 {
		return fmt.Errorf("Check gives %v, %w", found, err)
	}
	f, edited := openForWriting(t, s, disk, Policy{}), overwritten(plain, []byte("x"), len(plain))
	write(t, f, []byte("x"), int64(len(plain)))
	must(t, f.Close())
	headless := disk.Content()
	clear(headless[:8])
	return errors.Join(promise{contents: [][]byte{edited}}.check(s, disk.Content()), promise{[][]byte{edited}, true}.check(s, headless))
}

func TestARewriteMeetsItsGoalAndNoCrashOrFailureHarmsIt(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, random, crashes := newTinyStore(), seeded(0), 0
		defer s.Close()
		for seed := 0; crashes < rounds(3000, 60_000); seed++ {
			disk, plain, goal := wornBlob(t, s, seed)
			start, calls := disk.Content(), 0
			var images [][]byte
			disk.Before = func(call string) error {
				if calls++; call != "read" && call != "size" && (call != "write" || random.IntN(8) == 0) {
					images = append(images, disk.Visible(), disk.AfterPowerCut(random), disk.AfterPowerCut(random))
				}
				return nil
			}
			_, err := rewrite(t, s, disk, goal)
			must(t, err)
			disk.Before, disk.BytesRead, disk.Writes = nil, 0, 0
			if again, err := rewrite(t, s, disk, goal); again || err != nil || disk.Writes > 0 {
				t.Fatalf("seed %d: a second run gives %v, %v", seed, again, err)
			}
			if d, err := Describe(disk); err != nil || d.Waste > 0 && len(images) > 0 {
				t.Fatalf("seed %d leaves %+v, %v", seed, d, err)
			}
			must(t, storetest.CheckStructure(disk.Content(), nil))
			for range 8 {
				failing, left := newSimDisk(start), random.IntN(calls+1)
				failing.Before = func(call string) error {
					if left--; left == -1 || left < 0 && call == "write" && seed%2 == 0 {
						return errDiskFull
					}
					return nil
				}
				_, _ = rewrite(t, s, failing, goal) // parity may make up for a failed read
				images = append(images, failing.Content())
			}
			for i, image := range append(images, disk.Content()) {
				if err := stillHolds(t, s, image, plain); err != nil {
					t.Fatalf("seed %d, crash %d of %d: %v", seed, i, len(images), err)
				}
			}
			crashes += len(images)
		}
	})
}

func TestNoCrashHarmsTheFirstChangeToASealedBlob(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c, w := newCrashSearch(t, 1+rounds(10, 20)), &workload{policy: Policy{ChunkSize: 1024}}
		old := logText(seeded(1), 1500)
		overwrite := writeStep(randomBytes(seeded(2), 1000), 0)
		lives := [][]step{{overwrite, closeStep}, {truncateStep(0), overwrite, syncStep}}
		c.tryEveryRow(newWorld(sealedBlob(t, c.store, old, "5").Content(), old, "sealed"), w, lives, 1)
		c.wantNothingBroken()
	})
}

func TestALongRewriteNeedsLittleRoomAndASecondReadsOnlyTheHeader(t *testing.T) {
	s, plain := newStore(t), logText(seeded(1), 8<<20)
	disk := blobOf(t, s, plain, Policy{Codec: codecNamed(t, "none")})
	goal := Goal{Codec: new(codecNamed(t, "huffman")), Parity: parityOf(t, "5")}
	disk.Capacity = len(plain) + len(plain)/8 + 4*DefaultChunkSize
	_, err := rewrite(t, s, disk, goal)
	must(t, err)
	disk.BytesRead = 0
	if again, err := rewrite(t, s, disk, goal); again || err != nil || disk.BytesRead > format.LongHeaderSize {
		t.Errorf("a second run gives %v, %v, and reads %d bytes", again, err, disk.BytesRead)
	}
	wantPlain(t, s, disk, plain)

	// After an append, only the new chunk is encoded.
	f := openForWriting(t, s, disk, Policy{})
	write(t, f, plain[:1000], int64(len(plain)))
	must(t, f.Close())
	before := disk.Content()
	goal.Parity = nil
	_, err = rewrite(t, s, disk, goal)
	if must(t, err); !bytes.Equal(before[block:1<<20], disk.Content()[block:1<<20]) {
		t.Error("chunks that were as asked have been rewritten")
	}
}

func TestNoFailedCallInARewriteHarmsAClassicFile(t *testing.T) {
	t.Parallel()
	s := newTinyStore()
	defer s.Close()
	plain := logText(seeded(1), 1500)
	for failing := 1; ; failing++ {
		disk, calls := newSimDisk(storetest.ClassicLZ78(plain)), 0
		disk.Before = func(string) error {
			if calls++; calls == failing {
				return errDiskFull
			}
			return nil
		}
		_, _ = rewrite(t, s, disk, Goal{Codec: new(codecNamed(t, "none"))}) // some failures are made up for
		if err := stillHolds(t, s, disk.Content(), plain); err != nil {
			t.Fatalf("after call %d failed: %v", failing, err)
		}
		if calls < failing {
			return
		}
	}
}

// slowDisk takes a second to reach each record.
type slowDisk struct{ *simDisk }

func (d slowDisk) ReadAt(p []byte, offset int64) (int, error) {
	if offset > 0 {
		time.Sleep(time.Second)
	}
	return d.simDisk.ReadAt(p, offset)
}

func TestASlowReaderOutlastsAnyNumberOfRewrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, plain := newStore(t), logText(seeded(1), 3*MinChunkSize)
		disk := blobOf(t, s, plain, Policy{ChunkSize: MinChunkSize})
		f, err := s.Open(slowDisk{disk}, FileOptions{})
		must(t, err)
		codecs := []Codec{codecNamed(t, "none"), codecNamed(t, "lz78:1")}
		var job errgroup.Group
		var stop atomic.Bool
		job.Go(func() (err error) {
			for n := 0; err == nil && !stop.Load(); n++ {
				_, err = rewrite(t, s, disk, Goal{Codec: &codecs[n%2]})
				time.Sleep(300 * time.Millisecond)
			}
			return err
		})
		got, err := contentOf(f)
		stop.Store(true)
		if must(t, errors.Join(job.Wait(), f.Close())); err != nil || !bytes.Equal(got, plain) {
			t.Errorf("read %d of %d bytes: %v", len(got), len(plain), err)
		}
	})
}

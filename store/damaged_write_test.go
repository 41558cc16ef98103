package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/storetest"
)

// readableChunks opens a blob afresh, and returns the chunks that can be read, by offset.
func readableChunks(s *Store, disk *simDisk, chunkSize int) map[int][]byte {
	chunks := map[int][]byte{}
	twin := storetest.Holding(disk.Content())
	twin.Unreadable = disk.Unreadable
	f, err := s.Open(twin, FileOptions{})
	if err != nil {
		return chunks
	}
	for offset := 0; offset < int(f.Size()); offset += chunkSize {
		chunk := make([]byte, min(chunkSize, int(f.Size())-offset))
		if _, err := f.ReadAt(chunk, int64(offset)); err == nil {
			chunks[offset] = chunk
		}
	}
	_ = f.Close() // it was only read
	return chunks
}

func TestAChangeToADamagedBlobFailsOrIsKeptAndSpoilsNothing(t *testing.T) {
	t.Parallel()
	eachSeed(t, rounds(2000, 40_000), changeDamagedBlob)
}

func changeDamagedBlob(t *testing.T, s *Store, seed int) error {
	const chunkSize = 256
	random := seeded(seed)
	w := &workload{random: random, policy: Policy{ChunkSize: chunkSize}, maxSize: 12 * chunkSize, small: seed%2 == 0}
	plain := logText(random, 2*chunkSize+random.IntN(8*chunkSize))
	disk := blobOf(t, s, plain, w.policy)
	f, err := w.open(s, disk, false)
	must(t, err)
	for range 1 + random.IntN(3) {
		edit := writeStep(logText(random, 20), []int{len(plain), random.IntN(len(plain))}[random.IntN(2)])
		must(t, errors.Join(edit.finish(f), []step{flushStep, syncStep}[random.IntN(2)].finish(f)))
		plain = edit.apply(plain)
	}
	info, stayOpen := f.blob.Info(), random.IntN(2) == 0
	if !stayOpen {
		must(t, f.Close())
		if random.IntN(5) == 0 {
			_, err := rewrite(t, s, disk, Goal{Parity: parityOf(t, "5")})
			must(t, err)
		}
	}
	length := len(disk.Content())
	at := []int{random.IntN(format.LongHeaderSize), random.IntN(length), length - 1 - random.IntN(200)}[random.IntN(3)]
	disk.Flip(at)
	before := readableChunks(s, disk, chunkSize)
	if !stayOpen {
		if int64(at) >= info.Header.Log.Link() && info.Unmarked() > 0 {
			return nil // this passes for a torn write
		}
		if f, err = w.open(s, disk, false); err != nil {
			return nil //nolint:nilerr // no change is possible
		}
	}
	change := w.next(len(plain))
	if seed%3 == 0 || change.name == closeStep.name {
		change = writeStep([]byte("appended"), len(plain))
	}
	changeErr := change.finish(f)
	failure := errors.Join(changeErr, f.Sync(false), f.Close())
	if seed%7 == 0 {
		_, _ = rewrite(t, s, disk, Goal{ChunkSize: chunkSize, Codec: new(codecNamed(t, "none"))}) // damage may stop it
	}
	want := plain
	if !change.commits() {
		want = change.apply(plain)
	}
	after, longest := readableChunks(s, disk, chunkSize), max(len(plain), len(want))
	old, intended := resized(bytes.Clone(plain), longest), resized(bytes.Clone(want), longest)
	for offset := 0; offset < len(want); offset += chunkSize {
		end := min(offset+chunkSize, len(want))
		got, readable := after[offset]
		what := fmt.Sprintf("%s after damage at %d of %d gives %v, and the chunk at %d", change.name, at, length, failure, offset)
		switch touched := !bytes.Equal(old[offset:end], intended[offset:end]); {
		case !readable && (before[offset] != nil || failure == nil && touched):
			return fmt.Errorf("%s cannot be read", what)
		case readable && failure == nil && !bytes.Equal(got, want[offset:end]),
			readable && !touched && !bytes.HasPrefix(old[offset:], got) && !bytes.Equal(got, before[offset]):
			return fmt.Errorf("%s has wrong bytes", what)
		}
	}
	return nil
}

func TestAChangeThatCannotBeCommittedFailsAtOnce(t *testing.T) {
	s := newStore(t)
	intact, plain := loggedBlob(t, s)
	for _, at := range []int{bytes.Index(intact, []byte("second")), int(recordAt(t, intact, index.Place{First: 2}).End()) - 1} {
		disk := newSimDisk(intact)
		disk.Flip(at)
		f := openForWriting(t, s, disk, Policy{})
		_, writeErr := f.WriteAt(plain, 5*MinChunkSize)
		_, copyErr := f.CopyFrom(f, 0, 5*MinChunkSize, MinChunkSize)
		for i, err := range []error{writeErr, copyErr, f.Truncate(1 << 20), f.Zero(4*MinChunkSize/2+1, 5)} {
			if !isDamage(err) {
				t.Errorf("with damage at %d, change %d gives %v", at, i, err)
			}
		}
		// The damaged chunk is short enough for the log, which cannot heal it.
		write(t, f, plain[2*MinChunkSize:], 2*MinChunkSize)
		write(t, f, []byte("more"), 5)
		must(t, f.Close())
		wantPlain(t, s, disk, overwritten(plain, []byte("more"), 5))
	}
}

func TestUnsealingKeepsAFirstRecordThatHadTurnedToZeros(t *testing.T) {
	s, plain := newStore(t), logText(seeded(1), 1000)
	disk := spoil(sealedBlob(t, s, plain, "5").Content(), 1, format.HeaderSize, format.LongHeaderSize)
	f := openForWriting(t, s, disk, Policy{})
	must(t, errors.Join(f.Truncate(2*MinChunkSize), f.Close()))
	wantPlain(t, s, disk, resized(plain, 2*MinChunkSize))
}

// harm damages a disk in one of the ways that disks do.
func harm(random *rand.Rand, disk *simDisk) (how string, harmed *simDisk) {
	stored := disk.Content()
	at := []int{format.HeaderSize + random.IntN(100), random.IntN(len(stored)), len(stored) - 1 - random.IntN(100)}[random.IntN(3)]
	how = []string{"a flip", "zeros", "a cut", "an unreadable block"}[random.IntN(4)]
	switch how {
	case "a flip":
		stored[at] ^= 1
	case "zeros":
		clear(stored[at:min(at+1+random.IntN(600), len(stored))])
	case "a cut":
		stored = stored[:at]
	}
	if harmed = newSimDisk(stored); how == "an unreadable block" {
		harmed.Unreadable = map[int64]bool{int64(at / block): true}
	}
	harmed.CanPunch = true
	return fmt.Sprintf("%s at %d", how, at), harmed
}

func TestARunOfChangesToADamagedBlobLeavesReadableWhatWas(t *testing.T) {
	t.Parallel()
	eachSeed(t, rounds(300, 10_000), workOnDamagedBlob)
}

// workOnDamagedBlob has enough chunks for two levels of pages, and enough changes for folds and compactions.
func workOnDamagedBlob(t *testing.T, s *Store, seed int) error {
	const chunkSize = 64
	random := seeded(seed)
	w := &workload{random: random, policy: Policy{ChunkSize: chunkSize}, maxSize: []int{20, 200}[seed%2] * chunkSize, small: seed%4 < 2}
	plain := logText(random, w.maxSize*3/4)
	disk := blobOf(t, s, plain, w.policy)
	f := openForWriting(t, s, disk, w.policy)
	for range random.IntN(4) {
		edit := writeStep(logText(random, 20), random.IntN(len(plain)))
		must(t, errors.Join(edit.finish(f), flushStep.finish(f)))
		plain = edit.apply(plain)
	}
	must(t, f.Close())
	history, disk := harm(random, disk)
	f, err := w.open(s, disk, false)
	if err != nil {
		return nil //nolint:nilerr // no change is possible
	}
	before := readableChunks(s, disk, chunkSize)
	touched, shortest := map[int]bool{}, len(plain)
	for i := 0; i < 12 && err == nil; i++ {
		next := w.next(len(plain))
		if next.name == closeStep.name {
			next = step{name: "settle", run: func(f *File) error { return f.Settle(time.Now()) }}
		}
		err, history = next.finish(f), history+", "+next.name
		if next.commits() {
			continue
		}
		changed := next.apply(plain)
		for offset := 0; offset < len(changed); offset += chunkSize {
			chunkOf := func(p []byte) []byte {
				return bytes.TrimRight(p[min(offset, len(p)):min(offset+chunkSize, len(p))], "\x00")
			}
			touched[offset] = touched[offset] || !bytes.Equal(chunkOf(plain), chunkOf(changed))
		}
		plain, shortest = changed, min(shortest, len(changed))
	}
	failure := errors.Join(err, f.Sync(false), f.Close())
	if seed%5 == 0 {
		_, _ = rewrite(t, s, disk, Goal{ChunkSize: chunkSize, Codec: new(codecNamed(t, "none"))}) // damage may stop it
	}
	if failure != nil {
		plain = plain[:shortest]
	}
	after := readableChunks(s, disk, chunkSize)
	for offset := 0; offset < len(plain); offset += chunkSize {
		got, want := after[offset], plain[offset:min(offset+chunkSize, len(plain))]
		isCertain := failure == nil || !touched[offset]
		if got == nil && (before[offset] != nil || failure == nil && touched[offset]) || got != nil && isCertain && !bytes.HasPrefix(got, want) {
			return errors.Join(fmt.Errorf("after %s, the chunk at %d holds %q", history, offset, got), failure)
		}
	}
	return nil
}

func eachSeed(t *testing.T, seeds int, try func(t *testing.T, s *Store, seed int) error) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := newTinyStore()
		defer s.Close()
		for seed := range seeds {
			if err := try(t, s, seed); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
	})
}

package store

import (
	"bytes"
	"encoding/base64"
	"errors"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/format"
)

func TestASmallFileIsOneWriteAndNoSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plain := randomBytes(seeded(1), 1000)
		disk := blobOf(t, newStore(t), plain, Policy{})
		if overhead := len(disk.Content()) - len(plain); disk.Writes != 1 || disk.Syncs != 0 || overhead > 128 {
			t.Errorf("%d writes, %d syncs, %d bytes of overhead", disk.Writes, disk.Syncs, overhead)
		}
	})
}

// A network filesystem may hold any write back until the flush.
func TestAFlushFollowsTheHeaderOfAnEdit(t *testing.T) {
	s := newStore(t)
	disk := blobOf(t, s, []byte("old"), Policy{})
	f, last := openForWriting(t, s, disk, Policy{}), ""
	disk.Before = func(call string) error {
		last = call
		return nil
	}
	write(t, f, []byte("new"), 0)
	if must(t, f.Flush()); last != "flush" {
		t.Errorf("the last call was %q", last)
	}
	must(t, f.Close())
}

func TestEachChunkGetsTheCodecThatPays(t *testing.T) {
	s, random := newStore(t), seeded(1)
	ramp := make([]byte, DefaultChunkSize)
	for i := range ramp {
		ramp[i] = byte(i)
	}
	for _, c := range []struct {
		name, codec, want string
		plain             []byte
	}{
		{"text", "lz78", "lz78", logText(random, DefaultChunkSize)},
		{"even but repeating", "lz78", "lz78", ramp},
		{"text", "LZ78:Classic", "lz78", logText(random, DefaultChunkSize)},
		{"even but repeating", "lz78:classic", "lz78", ramp},
		{"random", "lz78:classic", "none", randomBytes(random, DefaultChunkSize)},
		{"random", "lz78:9", "none", randomBytes(random, DefaultChunkSize)},
		{"base64", "lz78", "lz78", base64.StdEncoding.AppendEncode(nil, randomBytes(random, DefaultChunkSize/4*3))},
		{"base64", "lz78:classic", "huffman", base64.StdEncoding.AppendEncode(nil, randomBytes(random, DefaultChunkSize/4*3))},
		{"random", "lz78", "none", randomBytes(random, DefaultChunkSize)},
		{"random", "huffman", "none", randomBytes(random, DefaultChunkSize)},
		{"random", "zstd", "none", randomBytes(random, DefaultChunkSize)},
		{"text", "Huffman", "huffman", logText(random, DefaultChunkSize)},
		{"text", "ZSTD:19", "zstd", logText(random, DefaultChunkSize)},
		{"text", "none", "none", logText(random, DefaultChunkSize)},
	} {
		disk := blobOf(t, s, c.plain, Policy{Codec: codecNamed(t, c.codec)})
		wantPlain(t, s, disk, c.plain)
		if d, err := Describe(disk); err != nil || d.Codecs[c.want].Chunks != 1 {
			t.Errorf("%s under %s: %+v, %v", c.name, c.codec, d, err)
		}
	}
}

func TestAnEditTouchesLittleOfAHugeFile(t *testing.T) {
	s, policy := newStore(t), Policy{ChunkSize: 64}
	// Without the race detector, as many chunks as 10 GiB has by default.
	policy.Codec = codecNamed(t, "none")
	disk := blobOf(t, s, logText(seeded(1), max(rounds(81920, 81920), 20_000)*64), policy)
	for range 40 {
		disk.BytesRead, disk.BytesWritten = 0, 0
		f := openForWriting(t, s, disk, policy)
		write(t, f, []byte("x"), f.Size()/2)
		must(t, f.Sync(true))
		must(t, f.Close())
		if disk.BytesRead > 16<<10 || disk.BytesWritten > 16<<10 {
			t.Fatalf("read %d bytes and wrote %d", disk.BytesRead, disk.BytesWritten)
		}
	}
}

func TestAWideSparseFileOutgrowsTheIndexMemory(t *testing.T) {
	s, disk := newTinyStore(), newSimDisk(nil)
	defer s.Close()
	s.blobs.Worth = blob.DefaultThresholds
	f := s.Create(disk, FileOptions{}, Policy{ChunkSize: 64})
	const spots, apart = 1000, format.MaxSize / 1000
	for i := range int64(spots) {
		write(t, f, []byte{byte(i) | 1}, i*apart)
	}
	must(t, f.Flush())
	must(t, checkStructure(f, disk.Content()))
	must(t, f.Truncate(spots/2*apart))
	must(t, f.Truncate(format.MaxSize))
	must(t, f.Tidy())
	must(t, checkStructure(f, disk.Content()))
	for i := range int64(spots) {
		got, want := []byte{9}, byte(i)|1
		if i >= spots/2 {
			want = 0
		}
		if _, err := f.ReadAt(got, i*apart); err != nil || got[0] != want {
			t.Fatalf("spot %d holds %d, %v", i, got[0], err)
		}
	}
	if _, err := f.WriteAt([]byte{1}, format.MaxSize); !errors.Is(err, syscall.EFBIG) {
		t.Errorf("a write past the limit returned %v", err)
	}
	must(t, f.Close())
}

func TestACopyMovesChunksWithoutCoding(t *testing.T) {
	s := newStore(t)
	plain := slices.Concat(logText(seeded(1), 1<<20), make([]byte, 1<<20), logText(seeded(2), 5000))
	src, err := s.Open(blobOf(t, s, plain, Policy{}), FileOptions{})
	must(t, err)
	before, disk := s.Counters(), newSimDisk(nil)
	dst := s.Create(disk, FileOptions{}, Policy{})
	_, err = dst.CopyFrom(src, 0, 0, 1<<40)
	must(t, errors.Join(err, dst.Close(), src.Close()))
	if after := s.Counters(); after != before {
		t.Errorf("the counters went from %+v to %+v", before, after)
	}
	wantPlain(t, s, disk, plain)
}

func TestAnOpenFileIsCommittedWithinFiveSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, disk := New(Config{}), newSimDisk(nil)
		defer s.Close()
		f, want := s.Create(disk, FileOptions{}, Policy{}), []byte(nil)
		for _, line := range []string{"one\n", "two\n"} {
			_, err := f.Append([]byte(line))
			must(t, err)
			time.Sleep(5*time.Second - 1)
			wantPlain(t, s, disk, want)
			time.Sleep(time.Nanosecond)
			synctest.Wait()
			want = append(want, line...)
			wantPlain(t, s, disk, want)
		}
		must(t, f.Close())
	})
}

// Each goroutine owns stripes that share chunks with the others'.
func TestConcurrentUse(t *testing.T) {
	s := newTinyStore()
	defer s.Close()
	const users, stripe, stripes = 8, 100, 20
	disks := []*simDisk{newSimDisk(classicLZ78(make([]byte, users*stripe*stripes))), newSimDisk(nil)}
	var running sync.WaitGroup
	for _, disk := range disks {
		f := openForWriting(t, s, disk, Policy{ChunkSize: 256})
		model := make([]byte, users*stripe*stripes)
		if f.Size() == 0 {
			must(t, f.Truncate(int64(len(model))))
		}
		for user := range users {
			running.Go(func() {
				random, reader := seeded(user), f.NewReader()
				for range rounds(3000, 30_000) {
					offset := (random.IntN(stripes)*users + user) * stripe
					mine, got := model[offset:][:stripe], make([]byte, stripe)
					var err error
					switch random.IntN(12) {
					case 0:
						err = f.Sync(false)
					case 1:
						err = f.Tidy()
					case 2:
						clear(mine)
						err = f.Zero(int64(offset), stripe)
					case 3:
						reader.Start()
					case 4, 5, 6:
						copy(mine, logText(random, stripe))
						_, err = f.WriteAt(mine, int64(offset))
					}
					if _, readErr := reader.ReadAt(got, int64(offset)); err != nil || readErr != nil || !bytes.Equal(got, mine) {
						t.Errorf("user %d at %d: %v, %v", user, offset, err, readErr)
						return
					}
				}
			})
		}
		defer func() {
			must(t, f.Close())
			wantPlain(t, s, disk, model)
		}()
	}
	running.Wait()
}

func TestAReaderBesideAnotherProcessSeesOnlyCommits(t *testing.T) {
	writing, reading := newTinyStore(), newTinyStore()
	defer writing.Close()
	defer reading.Close()
	const size = 20_000
	policy := Policy{ChunkSize: 256, Codec: codecNamed(t, "none")}
	disk := newSimDisk(classicLZ78(bytes.Repeat([]byte{1}, size)))
	reader, err := reading.Open(disk, FileOptions{})
	must(t, err)
	done := make(chan error)
	go func() {
		f := openForWriting(t, writing, disk, policy)
		var err error
		for version := 2; version < 200 && err == nil; version++ {
			_, err = f.WriteAt(bytes.Repeat([]byte{byte(version)}, size), 0)
			err = errors.Join(err, f.Tidy())
		}
		done <- errors.Join(err, f.Close())
	}()
	for writerDone := false; !writerDone; {
		select {
		case err := <-done:
			must(t, err)
			writerDone = true
		default:
		}
		got := make([]byte, size)
		if _, err := reader.ReadAt(got, 0); !errors.Is(err, ErrStale) && (err != nil || bytes.Count(got, got[:1]) != size) {
			t.Errorf("a read mixed commits, or failed with %v", err)
		}
		if found, err := reading.Check(t.Context(), disk, noProgress); len(found) > 0 || err != nil && !errors.Is(err, ErrStale) {
			t.Errorf("a false alarm: %v, %v", found, err)
		}
	}
	must(t, reader.Close())
}

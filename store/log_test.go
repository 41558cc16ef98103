package store

import (
	"bytes"
	"errors"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/storetest"
)

// appendLine opens, appends and closes as a mount does, which settles later.
func appendLine(t *testing.T, s *Store, disk *simDisk, known Info, line []byte) Info {
	t.Helper()
	f, err := s.Open(disk, FileOptions{Known: known, OnUnmarked: func() {}, OnError: func(err error) { t.Error(err) }})
	must(t, err)
	must(t, f.BeginWrite(Policy{}))
	_, err = f.Append(line)
	must(t, errors.Join(err, f.Flush(), f.Close()))
	return f.Info()
}

func settle(t *testing.T, s *Store, disk *simDisk) {
	t.Helper()
	f := openForWriting(t, s, disk, Policy{})
	must(t, errors.Join(f.Settle(time.Now()), f.Close()))
}

func TestALineCostsAboutItsOwnSize(t *testing.T) {
	t.Parallel()
	s, random, lines := newStore(t), seeded(1), rounds(20_000, 150_000)
	plain := logText(random, 100)
	disk, known := blobOf(t, s, plain, Policy{}), Info{}
	for range lines {
		line := logText(random, 100+random.IntN(80))
		known, plain = appendLine(t, s, disk, known, line), append(plain, line...)
	}
	t.Logf("%d lines of %d bytes: %d written, %d read, %d syncs", lines, len(plain), disk.BytesWritten, disk.BytesRead, disk.Syncs)
	if disk.BytesWritten > 2*len(plain) || disk.BytesRead > 4096*lines || disk.Syncs > lines/50 {
		t.Error("that is too much")
	}
	wantPlain(t, s, disk, plain)
	if got, fresh := len(disk.Content()), len(blobOf(t, s, plain, Policy{}).Content()); got > fresh*11/10+128<<10 {
		t.Errorf("the blob takes %d bytes, a fresh copy %d", got, fresh)
	}
}

func TestASmallChangeIsOneSyncAndNoCoding(t *testing.T) {
	s, plain := newStore(t), logText(seeded(1), 1<<20)
	disk := blobOf(t, s, plain, Policy{})
	f, before := openForWriting(t, s, disk, Policy{}), s.Counters()
	for _, offset := range []int{1 << 20, 5, DefaultChunkSize - 100} {
		syncs, page := disk.Syncs, randomBytes(seeded(offset), 4096)
		write(t, f, page, int64(offset))
		if must(t, f.Sync(false)); disk.Syncs != syncs+1 || s.Counters() != before || !f.Info().Settled() {
			t.Errorf("at %d: %d syncs, %+v", offset, disk.Syncs-syncs, s.Counters())
		}
		plain = overwritten(plain, page, offset)
	}
	must(t, f.Close())
	disk.BytesRead = 0
	if info, err := Probe(disk); err != nil || info.Size() != int64(len(plain)) || disk.BytesRead > format.LongHeaderSize {
		t.Errorf("a blob at rest gives the size %d and %v, for %d bytes read", info.Size(), err, disk.BytesRead)
	}
	wantPlain(t, s, disk, plain)
}

func TestEveryVersion1BlobComesToTakeALog(t *testing.T) {
	s := newStore(t)
	for _, name := range []string{"deep", "edited", "holes", "tiny", "zstd"} {
		stored, err := os.ReadFile("testdata/v1/" + name + ".blob")
		must(t, err)
		plain, err := plainOf(s, stored)
		must(t, err)
		disk := newSimDisk(stored)
		appendLine(t, s, disk, Info{}, []byte("one\n"))
		syncs := disk.Syncs
		if info := appendLine(t, s, disk, Info{}, []byte("two\n")); info.Unmarked() == 0 || disk.Syncs != syncs {
			t.Errorf("%s: the second line was not logged", name)
		}
		wantPlain(t, s, disk, append(plain, "one\ntwo\n"...))
	}
}

// loggedBlob has three chunks, and at rest a log of three lines that changes the last.
func loggedBlob(t *testing.T, s *Store) (stored, plain []byte) {
	plain = logText(seeded(1), 2*MinChunkSize+100)
	disk := blobOf(t, s, plain, Policy{ChunkSize: MinChunkSize})
	for _, line := range []string{"first line\n", "second line\n", "third line\n"} {
		appendLine(t, s, disk, Info{}, []byte(line))
		plain = append(plain, line...)
	}
	settle(t, s, disk)
	return disk.Content(), plain
}

func TestADamagedLogSpoilsOnlyItsChunksUntilTheyAreOverwritten(t *testing.T) {
	s := newStore(t)
	stored, plain := loggedBlob(t, s)
	stored[bytes.Index(stored, []byte("second"))] ^= 1
	disk := newSimDisk(stored)
	found, err := s.Check(t.Context(), disk, noProgress)
	if err != nil || len(found) != 1 || found[0].Offset != 2*MinChunkSize || found[0].Length != 134 {
		t.Errorf("Check gives %v, %v", found, err)
	}
	f, err := s.Open(disk, FileOptions{})
	must(t, errors.Join(err, f.BeginWrite(Policy{})))
	got := make([]byte, len(plain))
	if _, err := f.ReadAt(got[:2*MinChunkSize], 0); err != nil || !bytes.HasPrefix(plain, got[:2*MinChunkSize]) {
		t.Errorf("reading before the log gives %v", err)
	}
	_, readErr := f.ReadAt(got[:1], 2*MinChunkSize)
	_, appendErr := f.Append([]byte("more"))
	if hole, _ := f.NextHole(0); !isDamage(readErr) || !isDamage(appendErr) || hole != f.Size() {
		t.Errorf("reading gives %v, appending %v, and a hole is at %d", readErr, appendErr, hole)
	}
	// A commit would drop the log, and with it the only sign that something is missing.
	write(t, f, plain[:MinChunkSize], 0)
	if err := f.Flush(); !isDamage(err) {
		t.Errorf("a commit gives %v", err)
	}
	write(t, f, plain[2*MinChunkSize:], 2*MinChunkSize)
	must(t, f.Close())
	wantPlain(t, s, disk, plain)
}

func TestSalvageSeesTheLog(t *testing.T) {
	s := newStore(t)
	intact, plain := loggedBlob(t, s)
	size, second := int64(len(plain)), bytes.Index(intact, []byte("second"))
	for name, c := range map[string]struct {
		destroy int
		want    Salvaged
		content []byte
	}{
		"a change": {second, Salvaged{Size: size, Gaps: []Range{}, Unconfirmed: []Range{{Offset: 2 * MinChunkSize, Length: 134}}},
			bytes.Replace(plain, []byte("second line\n"), make([]byte, 12), 1)},
		"the header": {0, Salvaged{Size: size, SizeGuessed: true, Gaps: []Range{}, Unconfirmed: []Range{{Length: size}}}, plain},
	} {
		stored, out := slices.Clone(intact), newSimDisk(nil)
		stored[c.destroy] ^= 1
		got, err := s.Salvage(t.Context(), storetest.Holding(stored), out, noProgress)
		if err != nil || !reflect.DeepEqual(got, c.want) || !bytes.Equal(out.Content(), c.content) {
			t.Errorf("without %s: %+v, %v", name, got, err)
		}
	}
}

func TestAReaderBesideAnotherProcessMissesNoClosedLine(t *testing.T) {
	writing, reading := newTinyStore(), newTinyStore()
	defer writing.Close()
	defer reading.Close()
	plain := logText(seeded(1), 40*rounds(5000, 50_000))
	disk, closed := blobOf(t, writing, plain[:2000], Policy{ChunkSize: 1024}), make(chan int, 1)
	go func() {
		defer close(closed)
		for end := 2040; end <= len(plain); end += 40 {
			appendLine(t, writing, disk, Info{}, plain[end-40:end])
			select {
			case closed <- end:
			default:
			}
		}
	}()
	for least := range closed {
		f, err := reading.Open(disk, FileOptions{})
		tail := make([]byte, 500)
		if err == nil {
			_, err = f.ReadAt(tail, int64(least-len(tail)))
			must(t, f.Close())
		}
		if !errors.Is(err, ErrStale) && (err != nil || !bytes.HasSuffix(plain[:least], tail)) {
			t.Errorf("%d bytes were closed, and reading gives %v", least, err)
		}
	}
}

package store

import (
	"bytes"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/storetest"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // for what sync.Pools held
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestManyOpenFilesShareOneBoundOnMemory(t *testing.T) {
	const files, chunkSize, pageSpan, allowed = 60, 64, 64 * format.Fanout, 1 << 20
	policy := Policy{ChunkSize: chunkSize, Codec: codecNamed(t, "none")}
	s := New(Config{CacheSize: 192 << 10, Workers: 1, CommitInterval: time.Hour})
	defer s.Close()
	s.blobs.Memory = blob.NewMemory(128<<10, 128<<10)
	each := func(count int, stride int64, do func(f *File, offset int64)) func(*File) {
		return func(f *File) {
			for i := range int64(count) {
				do(f, i*stride)
			}
		}
	}
	read := func(f *File, offset int64) {
		_, err := f.ReadAt(make([]byte, 1), offset)
		must(t, err)
	}
	edit := func(f *File, offset int64) { write(t, f, []byte{1}, offset) }
	replace := func(f *File, offset int64) { write(t, f, bytes.Repeat([]byte{2}, chunkSize), offset) }
	made := func(plain []byte, change func(*File)) []byte {
		disk := blobOf(t, s, plain, policy)
		f := openForWriting(t, s, disk, policy)
		change(f)
		must(t, f.Close())
		return disk.Content()
	}
	text := logText(seeded(1), 600*chunkSize)
	for name, c := range map[string]struct {
		stored []byte
		use    func(*File)
	}{
		"clean index pages": {made(nil, each(20, pageSpan, replace)), each(20, pageSpan, read)},
		"dirty index pages": {made(text[:1], func(*File) {}), each(10, pageSpan, replace)},
		"a log":             {made(text, each(600, chunkSize, edit)), each(1, 0, read)},
		"staged changes":    {made(text, func(*File) {}), each(600, chunkSize, edit)},
		"cached chunks":     {made(text, func(*File) {}), each(1200, chunkSize/2, read)},
		"a classic file":    {classicHuffman(text[:100]), each(1, 0, read)},
	} {
		open, disks := make([]*File, files), make([]*simDisk, files)
		for i := range files {
			disks[i] = newSimDisk(c.stored)
			open[i] = openForWriting(t, s, disks[i], policy)
			c.use(open[i])
			must(t, open[i].chunks.Drain())
			must(t, disks[i].Sync(false)) // or it would hold every version of each sector
		}
		held := liveHeap()
		for _, disk := range disks {
			disk.Before = func(string) error { return errDiskFull } // so that closing makes it no larger
		}
		for _, f := range open {
			_ = f.Close() // it fails if there was a change
		}
		clear(open)
		held -= liveHeap()
		runtime.KeepAlive(disks)
		if held > allowed {
			t.Errorf("%s: %d files hold %d KiB", name, files, held>>10)
		}
	}
}

func TestFilesThatKeepLosingTheirMemoryLoseNothingElse(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := newTinyStore()
		defer s.Close()
		for seed := range rounds(30, 1000) {
			s.blobs.Memory = blob.NewMemory(0, int64(seed%3)*5000)
			type member struct {
				*workload
				disk  *simDisk
				file  *File
				plain []byte
			}
			var members []*member
			for i := range 3 {
				m := &member{workload: newWorkload(3*seed + i), disk: newSimDisk(nil)}
				m.file, _ = m.open(s, m.disk, true) // creating cannot fail
				members = append(members, m)
			}
			for turn := range 300 {
				m := members[turn%len(members)]
				next := m.next(len(m.plain))
				if next.name == closeStep.name {
					next = step{run: (*File).Tidy}
				}
				must(t, next.finish(m.file))
				if !next.commits() {
					m.plain = next.apply(m.plain)
					continue
				}
				if got, err := contentOf(m.file); err != nil || !bytes.Equal(got, m.plain) {
					t.Fatalf("seed %d, turn %d: wrong content, or %v", seed, turn, err)
				}
				wantPlain(t, s, m.disk, m.plain)
				must(t, storetest.CheckStructure(m.disk.Content(), m.file.blob.FreeExtents(0)))
			}
			for _, m := range members {
				must(t, m.file.Close())
			}
		}
	})
}

// hangingSync is a Backing whose syncs count themselves, and wait until released is closed.
type hangingSync struct {
	*simDisk
	begun    *atomic.Int64
	released chan struct{}
}

func (h hangingSync) Sync(metadata bool) error {
	h.begun.Add(1)
	<-h.released
	return h.simDisk.Sync(metadata)
}

func TestTimersCommitAFewFilesAtATimeUnlessThoseHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New(Config{})
		defer s.Close()
		begun, released := new(atomic.Int64), make(chan struct{})
		for range 3 * maxTimedCommits {
			f := openForWriting(t, s, hangingSync{blobOf(t, s, []byte("text"), Policy{}), begun, released}, Policy{})
			defer func() { must(t, f.Close()) }()
			must(t, f.Truncate(2))
		}
		defer close(released)
		time.Sleep(s.config.CommitInterval + slowCommit/2)
		for turn := range int64(3) {
			if got, want := begun.Load(), (turn+1)*maxTimedCommits; got != want {
				t.Errorf("%d commits have begun, not %d", got, want)
			}
			time.Sleep(slowCommit)
		}
	})
}

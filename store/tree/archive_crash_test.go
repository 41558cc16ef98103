package tree

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/backing"
	"lz78fs/internal/backing/backingtest"
	"lz78fs/store"
)

// crashTrial is a job on a simulated disk, and the tree that users must see whatever becomes of it.
type crashTrial struct {
	*testing.T
	store  *store.Store
	random *rand.Rand
	how    Archiving
	start  backingtest.Record
	want   archivetest.Tree
	story  string
}

func (c *crashTrial) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatalf("%s: %v", c.story, err)
	}
}

func (c *crashTrial) write(root *backing.Root, name string, size int) {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(content)
	c.must(root.With(name, unix.O_RDWR|unix.O_CREAT, func(f backing.File) error {
		blob := c.store.Create(f, store.FileOptions{}, store.Policy{})
		_, err := blob.Append(content)
		return errors.Join(err, blob.Close())
	}))
}

// plant has every kind of file, equal ones, hard links and a read-only directory.
func (c *crashTrial) plant(root *backing.Root) {
	dirs := []string{"a", "a/b", "a/b/empty", "c", "."}
	for _, dir := range dirs[:len(dirs)-1] {
		c.must(root.Mkdir(dir, 0o750))
	}
	for name, size := range map[string]int{"large": 9000, "a/linked": 700, "a/b/same": 50, "c/same": 50, "c/none": 0} {
		c.write(root, name, size)
	}
	c.must(errors.Join(root.Link("a/linked", "c/linked"), root.Symlink("../large", "a/symlink"),
		root.At("a/b/fifo", func(dir backing.File, name string) error { return dir.Mknod(name, unix.S_IFIFO|0o640, 0) }),
		root.With("a/b", unix.O_PATH, func(dir backing.File) error { return dir.Chmod(0o550) })))
	for i, dir := range dirs {
		c.must(root.SetModTime(dir, unix.Timespec{Sec: 1e9 + int64(i)}))
	}
}

// runJob also fails for a file that it has passed over.
func runJob(disk *backingtest.Recorder, how Archiving) error {
	defer disk.Dir.Unlock()
	report, err := ArchiveIn(context.Background(), &backing.Root{Dir: disk.Dir}, how, silent{})
	if err == nil && int64(len(report.Failed))+report.InUse+report.Unfit > 0 {
		return fmt.Errorf("it has left files: %+v", report)
	}
	return err
}

// with runs use on the archive as the next mount would have it, or on nil.
func (c *crashTrial) with(disk *backingtest.Recorder, use func(*archive.Archive) error) {
	c.Helper()
	a, err := archive.Open(disk.Dir, archive.Options{Store: c.store, Writable: true})
	c.must(err)
	c.must(errors.Join(use(a), a.Close()))
}

func (c *crashTrial) read(disk *backingtest.Recorder) (tree archivetest.Tree) {
	c.Helper()
	c.with(disk, func(a *archive.Archive) (err error) {
		tree, err = archivetest.Read(disk.Dir, c.store, a)
		return err
	})
	return tree
}

// check requires that nothing has changed, and now and then that the same command finishes the work. It closes the disk.
func (c *crashTrial) check(disk *backingtest.Recorder) {
	c.Helper()
	defer disk.Close()
	if c.must(c.want.Compare(c.read(disk))); c.random.IntN(3) > 0 {
		return
	}
	c.story += ", and the job again"
	c.must(runJob(disk, c.how))
	c.checkFinished(disk)
}

func (c *crashTrial) checkFinished(disk *backingtest.Recorder) {
	c.Helper()
	tree := c.read(disk)
	c.must(c.want.Compare(tree))
	c.must(archivetest.RequireOnly(disk.Path, func(path string) bool {
		if c.how.Undo {
			return tree[path].IsLoose
		}
		return archive.IsMarkerName(path) || isAtOrUnder(path, archive.DirName) && !strings.Contains(path, "copies/") && !strings.HasSuffix(path, archive.StraySuffix)
	}))
}

// crash chooses between a kill and a power cut.
func (c *crashTrial) crash(record backingtest.Record, at int) *backingtest.Recorder {
	seed := c.random.Uint64N(1e6)
	if c.story += fmt.Sprintf(", a crash before change %d with seed %d", at, seed); at < len(record.Changes) {
		c.story += fmt.Sprintf(" (%s %s)", record.Changes[at].Call, record.Changes[at].Name)
	}
	if seed%3 == 0 {
		return record.Kill(c, at)
	}
	return record.PowerCut(c, at, backingtest.Seeded(seed))
}

func (c *crashTrial) begin() *backingtest.Recorder {
	c.story = "the job"
	return c.start.Kill(c, len(c.start.Changes))
}

// eachCrashTrial runs try on a first night, on a second that adds and reclaims, and on the undoing of both.
func eachCrashTrial(t *testing.T, what string, try func(c *crashTrial, count *atomic.Int64)) {
	t.Parallel()
	count := new(atomic.Int64)
	t.Cleanup(func() { t.Logf("%d %s", count.Load(), what) })
	for nights, name := range []string{"first", "second", "undo"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := &crashTrial{T: t, store: store.New(store.Config{Workers: 1}), random: rand.New(rand.NewPCG(uint64(nights), 0)), how: Archiving{Undo: name == "undo"}}
			defer c.store.Close()
			disk := backingtest.NewRecorder(t)
			root := &backing.Root{Dir: disk.Dir}
			if c.plant(root); nights > 0 {
				c.must(runJob(disk, Archiving{}))
				c.with(disk, func(a *archive.Archive) error {
					large, err := a.LookUp(archive.TopListing, "large")
					c.must(err)
					return errors.Join(a.Remove(archive.Place{Directory: archive.TopDirectory, Path: ".", Name: "large"}, large), a.MakeReal("c"))
				})
				c.write(root, "c/new", 300)
			}
			c.must(disk.Dir.SyncVolume())
			c.want, c.start = maps.Clone(c.read(disk)), disk.Record()
			if top := c.want["."]; name != "second" { // without an archive, there is nowhere to save its time
				top.Mtime = unix.Timespec{}
				c.want["."] = top
			}
			try(c, count)
		})
	}
}

func TestArchivingSurvivesCrashes(t *testing.T) {
	eachCrashTrial(t, "crashes", func(c *crashTrial, crashes *atomic.Int64) {
		disk := c.begin()
		c.must(runJob(disk, c.how))
		record := disk.Record()
		c.story += ", and a power cut"
		c.checkFinished(record.PowerCut(c, len(record.Changes), func(backingtest.Change) bool { return false }))
		const repeats = 10
		for turn := len(c.start.Changes) * repeats; turn < len(record.Changes)*repeats; turn += archivetest.Rounds(1+c.random.IntN(60*repeats), 1) {
			c.story = "the job"
			next := c.crash(record, turn/repeats)
			if crashes.Add(1); c.random.IntN(3) == 0 {
				from := len(next.Record().Changes)
				c.must(runJob(next, c.how))
				next.Close()
				again := next.Record()
				next = c.crash(again, from+c.random.IntN(1+c.random.IntN(len(again.Changes)-from+1)))
				crashes.Add(1)
			}
			c.check(next)
		}
	})
}

func TestArchivingSurvivesFailedCalls(t *testing.T) {
	eachCrashTrial(t, "failed calls", func(c *crashTrial, failures *atomic.Int64) {
		for _, fault := range backingtest.Faults {
			gap := func() int { return archivetest.Rounds(c.random.IntN(600), 0) }
			for passing := gap(); ; passing += 1 + gap() {
				disk := c.begin()
				stop := disk.Fail(fault, passing)
				err := runJob(disk, c.how)
				failed := stop()
				if c.story += fmt.Sprintf(" where %s, after %d calls, gives %v", failed, passing, fault.Err); failed == "" {
					c.must(err)
					break
				}
				failures.Add(1)
				record := disk.Record()
				c.check(disk)
				c.check(c.crash(record, len(record.Changes)))
			}
		}
	})
}

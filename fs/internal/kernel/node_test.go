package kernel

import (
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// notifications records the offset of each: -1 drops only the attributes.
type notifications struct {
	mu      sync.Mutex
	offsets []int64
}

func (n *notifications) InodeNotify(_ uint64, offset, _ int64) fuse.Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.offsets = append(n.offsets, offset)
	return fuse.OK
}

func (*notifications) InodeNotifyStoreCache(uint64, int64, []byte) fuse.Status { return fuse.OK }

func (n *notifications) want(t *testing.T, offsets ...int64) {
	t.Helper()
	n.mu.Lock()
	defer n.mu.Unlock()
	if !slices.Equal(n.offsets, offsets) {
		t.Errorf("the kernel was notified at %v, want %v", n.offsets, offsets)
	}
	n.offsets = nil
}

func newNode() (*Node, *notifications) {
	f, cache, sent := new(Node), new(Cache), new(notifications)
	cache.Connect(sent, new(fuse.InitIn))
	f.Init(cache, 2)
	return f, sent
}

func admit(n *Node, thread uint32) bool { return n.Admit(n.cache.BeginOpen(thread)) }

func commitOf(t *testing.T, content string) store.Info {
	backing, err := os.CreateTemp(t.TempDir(), "blob")
	if err != nil {
		t.Fatal(err)
	}
	s := store.New(store.Config{})
	defer s.Close()
	f := s.Create(store.Descriptor(backing.Fd()), store.FileOptions{}, store.Policy{})
	if _, err := f.WriteAt([]byte(content), 0); err != nil || f.Close() != nil || backing.Close() != nil {
		t.Fatal("writing a blob failed: ", err)
	}
	return f.Info()
}

func TestPagesAreDroppedOnlyIfTheContentChangedUnseen(t *testing.T) {
	f, sent := newNode()
	first, written, foreign := commitOf(t, "one"), commitOf(t, "two"), commitOf(t, "six")
	if f.SyncPages(first) || !f.SyncPages(first) {
		t.Error("the kernel has pages from the second open on")
	}
	f.EndWriting(written, false)
	f.SyncPages(written)
	sent.want(t)
	if f.SyncPages(foreign) {
		t.Error("the pages are gone")
	}
	sent.want(t, 0)
	f.distrustPages()
	sent.want(t)
	f.EndWriting(foreign, false)
	sent.want(t, 0)
	if !admit(f, 1) {
		t.Error("the size has never changed")
	}
}

func TestOpensAreRefusedOnceUntilTheKernelHasLookedUpTheSize(t *testing.T) {
	f, _ := newNode()
	commit := commitOf(t, "one")
	f.EndWriting(commit, true)
	if admit(f, 1) || admit(f, 2) {
		t.Error("an open after a rollback was admitted")
	}
	f.EndWriting(commit, true)
	if !admit(f, 1) || !f.sizeInDoubt() || !f.isMisplaced(2, 3) {
		t.Error("a second try is admitted, but its lookup came before the second rollback")
	}
	f.cache.NoteStale(3)
	if !admit(f, 3) || !f.sizeInDoubt() {
		t.Error("a try that another ESTALE has caused proves nothing")
	}
	if admit(f, 1) || !admit(f, 1) || f.sizeInDoubt() {
		t.Error("a lookup after the rollback ends the doubt")
	}
	if f.isMisplaced(2, 3) || !f.isMisplaced(9, 3) {
		t.Error("from then on, only an append past the end is moved")
	}
}

func TestAReadIsNotCutShortOfWhatTheKernelHasWritten(t *testing.T) {
	f, _ := newNode()
	if f.Wrote(9); f.MayEndAt(3) || !f.MayEndAt(9) {
		t.Error("after a write")
	}
	if f.Truncate(5, func(int64) error { return nil }) != nil || f.MayEndAt(3) || !f.MayEndAt(5) {
		t.Error("after a truncation")
	}
	if f.EndWriting(commitOf(t, "one"), true); !f.MayEndAt(3) {
		t.Error("after the kernel has been notified")
	}
}

// content calls written with each write.
type content struct {
	size    int64
	written func(p []byte, offset int64)
}

func (c content) Size() int64 { return c.size }

func (c content) WriteAt(p []byte, offset int64) (int, error) {
	c.written(p, offset)
	return len(p), nil
}

func write(t *testing.T, n *Node, in fuse.WriteIn, openFlags uint32, data []byte, to content) {
	if written, err := n.Write(&in, openFlags, data, to); err != nil || written != len(data) {
		t.Fatalf("wrote %d: %v", written, err)
	}
}

func TestADirectAppendDropsTheOldLastPage(t *testing.T) {
	f, sent := newNode()
	notYet := func([]byte, int64) { sent.want(t) }
	write(t, f, fuse.WriteIn{Offset: 100, Flags: unix.O_DIRECT}, 0, []byte("a"), content{100, notYet})
	sent.want(t, 100)
	page := os.Getpagesize()
	write(t, f, fuse.WriteIn{Offset: uint64(page), Flags: unix.O_DIRECT}, 0, []byte("a"), content{int64(page), notYet})
	sent.want(t)
}

func TestAnAppendAfterARollbackGoesToTheTrueEnd(t *testing.T) {
	f, _ := newNode()
	f.EndWriting(commitOf(t, "one"), true)
	const flags = unix.O_WRONLY | unix.O_APPEND
	var landed int64
	write(t, f, fuse.WriteIn{Offset: 9, Flags: flags}, f.OpenFlags(flags), []byte("a"), content{3, func(_ []byte, offset int64) { landed = offset }})
	if landed != 3 {
		t.Errorf("it landed at %d", landed)
	}
}

func TestAMappingWritesNoOldBytesOverADirectWrite(t *testing.T) {
	f, _ := newNode()
	for offset, want := range map[uint64]string{0: "....", 8: "..ne", 11: "ew..", 20: "...."} {
		var got string
		write(t, f, fuse.WriteIn{Offset: 10}, fuse.FOPEN_DIRECT_IO, []byte("new"), content{100, func([]byte, int64) {
			write(t, f, fuse.WriteIn{Offset: offset, WriteFlags: fuse.WRITE_CACHE}, 0, []byte("...."), content{100, func(p []byte, _ int64) { got = string(p) }})
		}})
		if got != want {
			t.Errorf("the pages at %d are %q, want %q", offset, got, want)
		}
	}
}

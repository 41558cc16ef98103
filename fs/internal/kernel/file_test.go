package kernel

import (
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"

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

func (n *notifications) want(t *testing.T, offsets ...int64) {
	t.Helper()
	n.mu.Lock()
	defer n.mu.Unlock()
	if !slices.Equal(n.offsets, offsets) {
		t.Errorf("the kernel was notified at %v, want %v", n.offsets, offsets)
	}
	n.offsets = nil
}

func newFile() (*File, *notifications) {
	f, cache, sent := new(File), new(Cache), new(notifications)
	cache.Connect(sent)
	f.Init(cache, 2)
	return f, sent
}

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
	f, sent := newFile()
	first, written, foreign := commitOf(t, "one"), commitOf(t, "two"), commitOf(t, "six")
	if f.Show(first) || !f.Show(first) {
		t.Error("the kernel has pages from the second open on")
	}
	f.EndWriting(written, false)
	f.Show(written)
	sent.want(t)
	if f.Show(foreign) {
		t.Error("the pages are gone")
	}
	sent.want(t, 0)
	f.DistrustPages()
	sent.want(t)
	f.EndWriting(foreign, false)
	sent.want(t, 0)
	if !f.AdmitOpen(1) {
		t.Error("the size has never changed")
	}
}

func TestOpensAreRefusedOnceUntilTheKernelHasLookedUpTheSize(t *testing.T) {
	f, _ := newFile()
	commit := commitOf(t, "one")
	f.EndWriting(commit, true)
	if f.AdmitOpen(1) || f.AdmitOpen(2) {
		t.Error("an open after a rollback was admitted")
	}
	f.EndWriting(commit, true)
	if !f.AdmitOpen(1) || !f.SizeInDoubt() || !f.Misplaced(2, 3) {
		t.Error("a second try is admitted, but its lookup came before the second rollback")
	}
	f.cache.NoteStale(3)
	if !f.AdmitOpen(3) || !f.SizeInDoubt() {
		t.Error("a try that another ESTALE has caused proves nothing")
	}
	if f.AdmitOpen(1) || !f.AdmitOpen(1) || f.SizeInDoubt() {
		t.Error("a lookup after the rollback ends the doubt")
	}
	if f.Misplaced(2, 3) || !f.Misplaced(9, 3) {
		t.Error("from then on, only an append past the end is moved")
	}
}

func TestAReadIsNotCutShortOfWhatTheKernelHasWritten(t *testing.T) {
	f, _ := newFile()
	if f.Wrote(9); f.MayEndAt(3) || !f.MayEndAt(9) {
		t.Error("after a write")
	}
	if f.Truncate(5, func() error { return nil }) != nil || f.MayEndAt(3) || !f.MayEndAt(5) {
		t.Error("after a truncation")
	}
	if f.EndWriting(commitOf(t, "one"), true); !f.MayEndAt(3) {
		t.Error("after the kernel has been notified")
	}
}

func TestADirectAppendDropsTheOldLastPage(t *testing.T) {
	f, sent := newFile()
	f.WriteDirect([]byte("a"), 100, 100, false, func() { sent.want(t) })
	sent.want(t, 100)
	page := int64(os.Getpagesize())
	f.WriteDirect([]byte("a"), page, page, false, func() {})
	sent.want(t)
}

func TestAMappingWritesNoOldBytesOverADirectWrite(t *testing.T) {
	f, _ := newFile()
	for offset, want := range map[int64]string{0: "....", 8: "..ne", 11: "ew..", 20: "...."} {
		pages := []byte("....")
		f.WriteDirect([]byte("new"), 10, 100, true, func() { f.WriteBack(pages, offset, func() {}) })
		if string(pages) != want {
			t.Errorf("the pages at %d are %q, want %q", offset, pages, want)
		}
	}
}

package kernel

import (
	"hash/maphash"
	"os"
	"sync"
	"sync/atomic"

	"lz78fs/store"
)

// File is what the kernel has of one regular file.
type File struct {
	cache *Cache
	node  uint64
	// doubtSince is when the kernel's size was last suspected to be wrong, or 0 if it is right.
	doubtSince atomic.Uint64
	// everDoubted is set for good, as a late answer to chmod can bring back the wrong size.
	everDoubted atomic.Bool
	// sizeAtLeast is a size that the kernel has and the file may lose, or 0.
	sizeAtLeast atomic.Int64

	writingBack sync.Mutex
	direct      *directWrite

	mu    sync.Mutex
	size  int64   // as last reported, or unreported
	pages version // of the content that its pages show
	ctime changeTime
}

const unreported = -1

// version stands for one commit of a file.
type version uint64

const (
	noPages    version = 0
	mixedPages version = 1 // they may match no commit
)

var seed = maphash.MakeSeed()

func versionOf(commit store.Info) version { return version(maphash.Comparable(seed, commit)) | 2 }

// Init makes f stand for a node that the kernel has not heard of yet.
func (f *File) Init(cache *Cache, node uint64) { f.cache, f.node, f.size = cache, node, unreported }

// ReportSize comes with each answer that holds the size of a file with no writer.
func (f *File) ReportSize(size int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reportSize(size)
}

func (f *File) reportSize(size int64) {
	if f.size != size && f.size != unreported && !f.cache.Shared {
		f.doubt()
	}
	f.size = size
}

func (f *File) doubt() {
	f.everDoubted.Store(true)
	f.doubtSince.Store(f.cache.clock.Add(1))
}

// SizeInDoubt reports whether the kernel may place an append wrongly.
func (f *File) SizeInDoubt() bool { return f.doubtSince.Load() != 0 }

// Misplaced reports whether an append that comes with offset belongs at size instead.
// Otherwise a program has chosen the offset, by RWF_NOAPPEND.
func (f *File) Misplaced(offset, size int64) bool {
	if offset == size && f.SizeInDoubt() {
		f.doubtSince.Store(0)
	}
	return offset != size && f.SizeInDoubt() || offset > size && f.everDoubted.Load()
}

// MayEndAt reports whether a read may be cut short at end. If a write or a notification comes
// at the same time, the kernel does not believe a short read, and shows the rest of its pages as NULs.
func (f *File) MayEndAt(end int64) bool { return end >= f.sizeAtLeast.Load() }

// Wrote follows a change that reaches to end. The kernel sends such changes one at a time.
func (f *File) Wrote(end int64) { f.sizeAtLeast.Store(max(f.sizeAtLeast.Load(), end)) }

// Truncate runs truncate, which gives the file this size.
func (f *File) Truncate(size int64, truncate func() error) error {
	f.sizeAtLeast.Store(min(f.sizeAtLeast.Load(), size))
	err := truncate()
	if err == nil {
		f.Wrote(size)
	}
	return err
}

// Show makes the kernel's pages those of commit, and reports whether it may still have some.
// The file has no writer, and gets none meanwhile.
func (f *File) Show(commit store.Info) (cached bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	cached = f.pages == versionOf(commit)
	switch {
	case f.pages != noPages && !cached:
		f.pages = versionOf(commit)
		f.sizeAtLeast.Store(f.size)
		defer f.sizeAtLeast.Store(0)
		f.dropPages(0, 0)
	case f.size != commit.Size() && f.size != unreported:
		f.cache.dropAttributes(f.node)
		fallthrough
	default:
		f.pages = versionOf(commit)
	}
	f.reportSize(commit.Size())
	return cached
}

// dropPages is called under mu.
func (f *File) dropPages(offset, length int64) {
	if !f.cache.dropPages(f.node, offset, length) {
		f.pages = mixedPages
	}
	f.renewDoubt()
}

// renewDoubt follows a notification, which may have overtaken the answer that held the right size.
func (f *File) renewDoubt() {
	if f.SizeInDoubt() {
		f.doubt()
	}
}

// EndWriting follows the last writer, whose changes the kernel has seen. They have led to
// commit, unless the file was rolled back to it. The file gets no other writer meanwhile.
func (f *File) EndWriting(commit store.Info, rolledBack bool) {
	defer f.sizeAtLeast.Store(0)
	f.mu.Lock()
	defer f.mu.Unlock()
	mixed := f.pages == mixedPages
	f.pages, f.size = versionOf(commit), commit.Size()
	if rolledBack {
		f.doubt()
	}
	if rolledBack || mixed {
		f.dropPages(0, 0)
	}
}

// Distrust follows a failed change that the kernel takes for not made, though part of it may be.
// The kernel holds back the file's writes meanwhile.
func (f *File) Distrust() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.doubt()
	f.dropPages(0, 0)
}

// DistrustPages is for pages that cannot be dropped yet, as a write holds them. They go with the last writer.
func (f *File) DistrustPages() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.pages = mixedPages
}

// DropAttributes makes the kernel ask for them again.
func (f *File) DropAttributes() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cache.dropAttributes(f.node)
	f.renewDoubt()
}

// AdmitOpen reports false if an open must fail with ESTALE, for the kernel to look up the right size.
// A thread's second try is always admitted; if the size is still in doubt then, the caller must place its appends.
func (f *File) AdmitOpen(thread uint32) bool {
	last, isSecondTry := f.cache.takeRefusal(thread)
	since := f.doubtSince.Load()
	switch {
	case since == 0:
	case !isSecondTry:
		f.cache.refuse(thread, f)
		return false
	case last.file == f && last.at > since:
		f.doubtSince.CompareAndSwap(since, 0)
	}
	return true
}

// directWrite is data that the kernel's pages may lack.
type directWrite struct {
	data   []byte
	offset int64
}

// WriteDirect runs a write that bypasses the kernel's pages, to a file of oldSize. The kernel would raise the
// size before it drops the old last page, and show that page's padding as content. With always, the
// program has not asked to bypass them, so a mapping must neither miss the write nor write old bytes back over it.
func (f *File) WriteDirect(data []byte, offset, oldSize int64, always bool, write func()) {
	extends := offset+int64(len(data)) > oldSize
	if !always && (!extends || oldSize%int64(os.Getpagesize()) == 0) {
		write()
		return
	}
	f.mu.Lock() // so that no answer tells the new size sooner
	defer f.mu.Unlock()
	f.setDirect(&directWrite{data, offset})
	defer f.setDirect(nil)
	write()
	length := int64(0)
	if !extends {
		length = int64(len(data))
	}
	f.dropPages(min(offset, oldSize), length)
}

func (f *File) setDirect(w *directWrite) {
	f.writingBack.Lock()
	defer f.writingBack.Unlock()
	f.direct = w
}

// WriteBack runs the write of a mapping's pages, once they have any direct write that is under way.
func (f *File) WriteBack(pages []byte, offset int64, write func()) {
	f.writingBack.Lock()
	defer f.writingBack.Unlock()
	if w := f.direct; w != nil {
		from := max(offset, w.offset)
		copy(pages[min(from-offset, int64(len(pages))):], w.data[min(from-w.offset, int64(len(w.data))):])
	}
	write()
}

// WriteMisplaced runs a buffered append that the kernel has put into the wrong pages.
func (f *File) WriteMisplaced(write func()) {
	write()
	f.doubt()
	go func() {
		f.Distrust() // it waits for the write's own pages
		f.DistrustPages()
	}()
}

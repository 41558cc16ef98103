package backing

import (
	"hash/crc64"
	"time"

	"golang.org/x/sys/unix"
)

// On FUSE, a lock on one name of a blob does not hold for its others. So whoever changes a blob there also locks a byte
// of the filesystem's top directory, chosen by how the blob starts. A directory takes only shared locks, so
// each locks its byte first, and then looks whether another process has one that is in the way.

// Holder is who takes a blob's lock. Its value is added to the byte.
type Holder int64

// A mount has a finer test for its own twins. It minds other mounts only if it shares
// their tree and the blob may have other names, since they may have a mere copy of it.
const (
	ByMount Holder = iota
	ByJob
)

// startLength is that of the shortest header, which changes with each commit.
const startLength = 72

var startTable = crc64.MakeTable(crc64.ECMA)

// byteOf is even, and above sharedWriterByte and mountByte.
func byteOf(start []byte) int64 {
	return int64(crc64.Checksum(start[:min(len(start), startLength)], startTable)>>3|1) * 2
}

func (f File) startByte() int64 {
	start := make([]byte, startLength)
	n, _ := f.ReadAt(start, 0) // an unreadable start is so for all
	return byteOf(start[:n])
}

// Claim says how to lock a blob.
type Claim struct {
	Holder Holder
	Kind   LockKind
	Wait   time.Duration
	// Strict is for a tree that several mounts write to, and refuses a filesystem that has no locks.
	// IsNew spares a read of a blob that was just made.
	Strict, IsNew bool
}

// BlobLock keeps other processes' writers away from one blob, under all its names.
type BlobLock struct {
	blob   File
	holder Holder
	// mindsMounts is set if a mount's byte is in the way, as a job's always is.
	mindsMounts bool
	// Guarded by Volume.mu.
	bytes    []int64 // the newest last
	released bool
}

// Claim fails with ErrLocked if another has the blob for the whole wait.
func (f File) Claim(c Claim) (*BlobLock, error) {
	err := f.LockBlob(c.Kind, c.Wait)
	if !c.Strict {
		err = UnlessUnable(err)
	}
	if err != nil {
		return nil, err
	}
	lock := &BlobLock{blob: f, holder: c.Holder}
	if !f.quirks.CachesEachName || c.IsNew {
		return lock, nil
	}
	linked := c.Holder == ByMount && (c.Strict || c.Kind == Exclusive) && f.mayHaveOtherNames()
	lock.mindsMounts = c.Holder == ByJob || c.Strict && linked
	if !Retry(c.Wait, func() bool { return lock.tryAllNames(linked) }) {
		lock.Release()
		return nil, ErrLocked
	}
	return lock, nil
}

// mayHaveOtherNames leaves out an empty file whose links are not counted, or any one of those would lock them all.
func (f File) mayHaveOtherNames() bool {
	var st unix.Stat_t
	return f.Stat(&st) != nil || st.Nlink > 1 || f.quirks.NoLinkCounts && st.Size > 0
}

func (b *BlobLock) tryAllNames(linked bool) bool {
	at := b.blob.startByte()
	free := b.add(at)
	// A job may have ended under another name since the start was cached. Reading it again is cheaper than DropCache.
	if free && linked && !b.mindsMounts {
		b.blob.dropPages()
		free = b.blob.startByte() == at
	}
	// A mount holds only its last two starts, so whoever minds it must not have read an older one.
	if !free || b.mindsMounts {
		b.blob.DropCache()
		free = free && b.blob.startByte() == at
	}
	if !free {
		b.blob.mu.Lock()
		defer b.blob.mu.Unlock()
		b.keepLast(0)
	}
	return free
}

// Follow comes before each write to the blob.
func (b *BlobLock) Follow(p []byte, offset int64) {
	if offset == 0 && b.blob.quirks.CachesEachName {
		b.add(byteOf(p))
	}
}

// add locks the holder's byte for a start, and reports whether no one is in the way.
func (b *BlobLock) add(at int64) bool {
	v := b.blob.Volume
	v.mu.Lock()
	defer v.mu.Unlock()
	if !v.top.IsOpen() && v.quirks.Top != "" {
		v.top, _ = b.blob.Open(v.quirks.Top, unix.O_RDONLY|unix.O_DIRECTORY) // where that fails, only the name is locked
		v.lockedBytes = map[int64]int{}
	}
	if b.released || !v.top.IsOpen() {
		return true
	}
	ours := at + int64(b.holder)
	b.bytes = append(b.bytes, ours)
	v.lockedBytes[ours]++
	v.top.lockByte(ours, unix.F_RDLCK)
	if b.holder == ByMount {
		b.keepLast(2)
	}
	return !v.top.isByteLocked(at+int64(ByJob)) && (!b.mindsMounts || !v.top.isByteLocked(at+int64(ByMount)))
}

// keepLast is called under Volume.mu.
func (b *BlobLock) keepLast(count int) {
	for v := b.blob.Volume; len(b.bytes) > count; b.bytes = b.bytes[1:] {
		if v.lockedBytes[b.bytes[0]]--; v.lockedBytes[b.bytes[0]] == 0 {
			delete(v.lockedBytes, b.bytes[0])
			v.top.lockByte(b.bytes[0], unix.F_UNLCK)
		}
	}
}

// Release does nothing the second time.
func (b *BlobLock) Release() {
	v := b.blob.Volume
	v.mu.Lock()
	held := !b.released
	b.keepLast(0)
	b.released = true
	v.mu.Unlock()
	if held {
		b.blob.UnlockBlob()
	}
	if v.isNested {
		v.CloseTop() // or it could not be unmounted
	}
}

// CloseTop gives up the descriptor that Claim may have kept, unless a lock needs it.
func (v *Volume) CloseTop() {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.lockedBytes) == 0 {
		v.top.Close()
		v.top = File{}
	}
}

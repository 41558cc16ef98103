package backing

import (
	"hash/crc64"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// On FUSE, a lock on one name of a blob does not hold for its others. So a mount and a repair also lock a byte of
// the backing directory, chosen by how the blob starts. A directory takes only shared locks, so each
// side has its own byte: it locks that first, and then looks whether the other's is locked.

// startLength is that of the shortest header, which changes with each commit.
const startLength = 72

var startTable = crc64.MakeTable(crc64.ECMA)

// mountsByte is even and above sharedWriterByte. A repair's is the next.
func mountsByte(start []byte) int64 {
	return int64(crc64.Checksum(start[:min(len(start), startLength)], startTable)>>3|1) * 2
}

// MountLocks are the locks that a mount has on its blobs.
type MountLocks struct {
	// Dir is its backing directory.
	Dir File
	// Strict refuses a filesystem that has no locks.
	Strict bool

	mu      sync.Mutex
	holders map[int64]int // of each byte
}

// BlobLock keeps other mounts' writers and repairs away from one blob, under all its names.
type BlobLock struct {
	locks *MountLocks
	blob  File
	// Guarded by locks.mu.
	dirByte  int64 // or 0
	released bool
}

// Take waits up to wait for whoever has the blob. isNew spares it a read of one that was just made.
func (l *MountLocks) Take(blob File, kind LockKind, isNew bool, wait time.Duration) (*BlobLock, error) {
	err := blob.LockBlob(kind, wait)
	if !l.Strict {
		err = UnlessUnable(err)
	}
	if err != nil {
		return nil, err
	}
	lock := &BlobLock{locks: l, blob: blob}
	if blob.quirks.CachesEachName && !isNew {
		start := make([]byte, startLength)
		n, _ := blob.ReadAt(start, 0) // an unreadable start is so for a repair too
		lock.Follow(start[:n], 0)
		if !Retry(wait, func() bool { return !l.Dir.isByteLocked(mountsByte(start[:n]) + 1) }) {
			lock.Release()
			return nil, ErrLocked
		}
	}
	return lock, nil
}

// Follow comes before each write to the blob.
func (b *BlobLock) Follow(p []byte, offset int64) {
	if offset == 0 && b.blob.quirks.CachesEachName {
		b.moveTo(mountsByte(p))
	}
}

// Release does nothing the second time.
func (b *BlobLock) Release() {
	if b.moveTo(0) {
		b.blob.UnlockBlob()
	}
}

// moveTo reports whether the lock was still held. A dirByte of 0 ends it.
func (b *BlobLock) moveTo(dirByte int64) bool {
	l := b.locks
	l.mu.Lock()
	defer l.mu.Unlock()
	if b.released {
		return false
	}
	if dirByte != 0 {
		if l.holders == nil {
			l.holders = map[int64]int{}
		}
		l.holders[dirByte]++
		l.Dir.lockByte(dirByte, unix.F_RDLCK)
	}
	if l.holders[b.dirByte] > 1 {
		l.holders[b.dirByte]--
	} else if b.dirByte != 0 {
		delete(l.holders, b.dirByte)
		l.Dir.lockByte(b.dirByte, unix.F_UNLCK)
	}
	b.dirByte, b.released = dirByte, dirByte == 0
	return true
}

// LockForRepair is the other side of a BlobLock, for a blob that starts so and lies in dir. Call unlock even if it fails.
func (f File) LockForRepair(dir File, start []byte) (unlock func(), err error) {
	var above []File // any of them may be a mount's backing directory
	unlock = func() {
		f.UnlockBlob()
		for _, dir := range above {
			dir.Close()
		}
	}
	if err := UnlessUnable(f.LockBlob(Exclusive, WriterWait)); err != nil || !f.quirks.CachesEachName {
		return unlock, err
	}
	var last, st unix.Stat_t
	for name := "."; ; name, last = "..", st {
		if dir, err = dir.Open(name, unix.O_RDONLY|unix.O_DIRECTORY); err != nil {
			break
		}
		if above = append(above, dir); dir.Stat(&st) != nil || st.Dev == last.Dev && st.Ino == last.Ino {
			break
		}
	}
	theirs := mountsByte(start)
	if !Retry(WriterWait, func() bool {
		taken := false
		for _, dir := range above {
			dir.lockByte(theirs+1, unix.F_RDLCK)
			taken = taken || dir.isByteLocked(theirs)
		}
		for i := 0; taken && i < len(above); i++ {
			above[i].lockByte(theirs+1, unix.F_UNLCK)
		}
		return !taken
	}) {
		return unlock, ErrLocked
	}
	f.DropCache() // elsewhere, taking the lock has done that
	return unlock, nil
}

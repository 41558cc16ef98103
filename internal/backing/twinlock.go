package backing

import (
	"hash/crc64"
	"io"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// On FUSE, a lock on one name of a blob does not hold for its others. So a mount and a repair also lock a byte of
// the backing directory, chosen by how the blob starts. A directory takes only shared locks, so each
// side has its own byte: it locks that first, and then looks whether the other's is locked.

// startLength is that of the shortest header, which changes with each commit.
const startLength = 72

// startKey is the mount's byte. The repair's comes next.
type startKey int64

var startTable = crc64.MakeTable(crc64.ECMA)

func keyOf(start []byte) startKey {
	return startKey(crc64.Checksum(start[:min(len(start), startLength)], startTable)>>3|1) * 2
}

func readKey(blob io.ReaderAt) startKey {
	start := make([]byte, startLength)
	n, _ := blob.ReadAt(start, 0) // an unreadable start is so for both
	return keyOf(start[:n])
}

func lockByte(dir int, at startKey, kind int16) {
	_ = unix.FcntlFlock(uintptr(dir), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: int64(at), Len: 1})
}

func isByteLocked(dir int, at startKey) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: int64(at), Len: 1}
	return unix.FcntlFlock(uintptr(dir), unix.F_OFD_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}

// TwinLocks are a mount's side. Dir is its backing directory.
type TwinLocks struct {
	Dir int

	mu      sync.Mutex
	holders map[startKey]int
}

// TwinLock keeps repairs away from one blob. A nil one does nothing.
type TwinLock struct {
	locks *TwinLocks
	key   startKey // or 0; guarded by locks.mu
}

// Lock waits for a repair's write to the blob, under whatever name. The blob may be nil for a new one.
func (l *TwinLocks) Lock(t Traits, blob io.ReaderAt, wait time.Duration) (*TwinLock, error) {
	if !t.FUSE {
		return nil, nil
	}
	lock := &TwinLock{locks: l}
	if blob == nil {
		return lock, nil
	}
	key := readKey(blob)
	lock.move(key)
	err := persist(wait, func() error {
		if isByteLocked(l.Dir, key+1) {
			return unix.EWOULDBLOCK
		}
		return nil
	})
	if err != nil {
		lock.Unlock()
		return nil, err
	}
	return lock, nil
}

// Follow comes before each write to the blob.
func (t *TwinLock) Follow(p []byte, offset int64) {
	if t != nil && offset == 0 {
		t.move(keyOf(p))
	}
}

// Unlock may be called again.
func (t *TwinLock) Unlock() {
	if t != nil {
		t.move(0)
	}
}

func (t *TwinLock) move(to startKey) {
	l := t.locks
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.holders == nil {
		l.holders = map[startKey]int{}
	}
	if to != 0 {
		l.holders[to]++
		lockByte(l.Dir, to, unix.F_RDLCK)
	}
	if l.holders[t.key]--; l.holders[t.key] <= 0 {
		delete(l.holders, t.key)
		if t.key != 0 {
			lockByte(l.Dir, t.key, unix.F_UNLCK)
		}
	}
	t.key = to
}

// LockTwins is a repair's side, for a blob that starts so and lies in the directory dir. Any
// directory above may be a mount's. It fails with ErrLocked if one keeps the blob for the whole wait.
func (t Traits) LockTwins(dir int, start []byte, wait time.Duration) (unlock func(), err error) {
	var above []int
	unlock = func() {
		for _, fd := range above {
			closeFD(fd)
		}
	}
	if !t.FUSE {
		return unlock, nil
	}
	var last, st unix.Stat_t
	for name := "."; ; name, last = "..", st {
		if dir, err = unix.Openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err != nil {
			break // it is no mount's that this user may repair
		}
		if above = append(above, dir); unix.Fstat(dir, &st) != nil || st.Dev == last.Dev && st.Ino == last.Ino {
			break
		}
	}
	key := keyOf(start)
	err = persist(wait, func() (err error) {
		for _, fd := range above {
			if lockByte(fd, key+1, unix.F_RDLCK); isByteLocked(fd, key) {
				err = unix.EWOULDBLOCK
			}
		}
		for i := 0; err != nil && i < len(above); i++ {
			lockByte(above[i], key+1, unix.F_UNLCK)
		}
		return err
	})
	return unlock, err
}

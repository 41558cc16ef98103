package backing

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// ErrLocked reports a lock that another process kept for the whole wait.
var ErrLocked = fmt.Errorf("locked by another process: %w", unix.EBUSY)

const (
	// WriterWait is how long to wait for a blob's lock. It covers a writer that has just closed the file.
	WriterWait = 2 * time.Second
	// DaemonWait is that for a backing directory's. It covers the last daemon's final commits, which umount does not wait for.
	DaemonWait = 3 * time.Second
)

// LockKind is how a lock is held.
type LockKind int

// A lock also ends when its descriptor is closed, on FUSE a little later.
const (
	Shared    LockKind = unix.LOCK_SH
	Exclusive LockKind = unix.LOCK_EX
	unlocked  LockKind = unix.LOCK_UN
)

// Lock takes a flock, waiting up to wait for it. On a directory, mounts and jobs take it.
func (f File) Lock(kind LockKind, wait time.Duration) error {
	return awaitLock(wait, func() error { return f.calls.Flock(f.fd, int(kind)|unix.LOCK_NB) })
}

// Unlock ends a Lock.
func (f File) Unlock() { _ = f.Lock(unlocked, 0) }

// LockBlob takes the lock that a blob's writer holds exclusively. Where locks are mandatory
// it covers one byte that no blob reaches, and still meets another's flock.
func (f File) LockBlob(kind LockKind, wait time.Duration) error {
	if !f.quirks.MandatoryLocks {
		return f.Lock(kind, wait)
	}
	rangeKinds := map[LockKind]int16{Shared: unix.F_RDLCK, Exclusive: unix.F_WRLCK, unlocked: unix.F_UNLCK}
	lock := unix.Flock_t{Type: rangeKinds[kind], Start: 1 << 62, Len: 1}
	return awaitLock(wait, func() error { return unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_SETLK, &lock) })
}

// UnlockBlob ends a LockBlob.
func (f File) UnlockBlob() { _ = f.LockBlob(unlocked, 0) }

func awaitLock(wait time.Duration, try func() error) (err error) {
	if !Retry(wait, func() bool {
		err = Uninterrupted(try)
		return !IsOneOf(err, unix.EWOULDBLOCK, unix.EACCES) // SMB calls a conflict EACCES
	}) {
		return ErrLocked
	}
	return err
}

// UnlessUnable drops the error by which a filesystem says that it has no locks.
func UnlessUnable(err error) error {
	// NFS answers EBADF for an exclusive lock on what is not open for writing.
	if IsOneOf(err, unix.ENOLCK, unix.ENOTSUP, unix.ENOSYS, unix.EBADF) {
		return nil
	}
	return err
}

// HasLocks reports whether the directory at path, which someone has locked, refuses another lock.
func HasLocks(path string) bool {
	dir, err := OpenDir(path, false)
	if err != nil {
		return false
	}
	defer dir.Close()
	return errors.Is(dir.Lock(Shared, 0), ErrLocked)
}

// sharedWriterByte of a backing directory is locked by its mounts with --shared. They have
// the same flock as the read-only mounts, which must know that its files may change.
const sharedWriterByte = 0

// AnnounceSharedWriter lasts as long as the directory is open.
func (f File) AnnounceSharedWriter() { f.lockByte(sharedWriterByte, unix.F_RDLCK) }

// HasSharedWriter reports whether another process of this host has called AnnounceSharedWriter.
func (f File) HasSharedWriter() bool { return f.isByteLocked(sharedWriterByte) }

// mountByte of a backing directory is locked by all its mounts. Unlike their flock, no job or other program takes it.
const mountByte = 1

// AnnounceMount lasts as long as the directory is open.
func (f File) AnnounceMount() { f.lockByte(mountByte, unix.F_RDLCK) }

// IsMounted reports whether a daemon of this host serves the directory, in whichever mount namespace.
func (f File) IsMounted() bool {
	dir, err := f.Reopen(unix.O_RDONLY | unix.O_DIRECTORY)
	if err != nil {
		return false
	}
	defer dir.Close()
	return dir.isByteLocked(mountByte)
}

// LiesInMounted reports whether a directory above this one IsMounted.
func (f File) LiesInMounted() bool {
	parent, err := f.Open("..", unix.O_PATH|unix.O_DIRECTORY)
	if err != nil {
		return false
	}
	defer parent.Close()
	var own, above unix.Stat_t
	if f.Stat(&own) != nil || parent.Stat(&above) != nil || own.Dev == above.Dev && own.Ino == above.Ino {
		return false
	}
	return parent.IsMounted() || parent.LiesInMounted()
}

// lockByte is for directories, whose locks the kernel keeps by itself.
func (f File) lockByte(offset int64, kind int16) {
	_ = unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: offset, Len: 1})
}

func (f File) isByteLocked(offset int64) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: offset, Len: 1}
	return unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}

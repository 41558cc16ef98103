package backing

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// ErrLocked reports a lock that another process kept for the whole wait.
var ErrLocked = fmt.Errorf("locked by another process: %w", unix.EBUSY)

// Flock takes a lock of the kind how, waiting up to wait for it.
func Flock(fd, how int, wait time.Duration) error {
	return persist(wait, func() error { return unix.Flock(fd, how|unix.LOCK_NB) })
}

// LockBlob takes, or with unlock ends, a writer's lock. Where locks are mandatory
// it covers one byte that no blob reaches, and still meets another's flock.
func (t Traits) LockBlob(fd int, unlock bool, wait time.Duration) error {
	if unlock {
		return t.lockBlob(fd, unix.LOCK_UN, unix.F_UNLCK, wait)
	}
	return t.lockBlob(fd, unix.LOCK_EX, unix.F_WRLCK, wait)
}

// ShareBlob keeps writers from taking their lock, until LockBlob ends that. It needs only a descriptor for reading.
func (t Traits) ShareBlob(fd int, wait time.Duration) error {
	return t.lockBlob(fd, unix.LOCK_SH, unix.F_RDLCK, wait)
}

func (t Traits) lockBlob(fd, how int, rangeType int16, wait time.Duration) error {
	if !t.MandatoryLocks {
		return Flock(fd, how, wait)
	}
	lock := unix.Flock_t{Type: rangeType, Start: 1 << 62, Len: 1}
	return persist(wait, func() error { return unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &lock) })
}

// AnnounceSharedWriter tells the read-only mounts of a backing directory, for as long as dir is open, that its files
// may change. It is a second kind of lock, since both mounts hold the same flock. Only a solid filesystem need take it.
func AnnounceSharedWriter(dir int) {
	_ = unix.FcntlFlock(uintptr(dir), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Len: 1})
}

// HasSharedWriter reports whether another process has called AnnounceSharedWriter, or may have.
func HasSharedWriter(dir int) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Len: 1}
	return unix.FcntlFlock(uintptr(dir), unix.F_OFD_GETLK, &lock) != nil || lock.Type != unix.F_UNLCK
}

// LongestLockPause is the longest that a process that waits for a lock goes without trying it.
const LongestLockPause = 25 * time.Millisecond

func persist(wait time.Duration, try func() error) error {
	deadline := time.Now().Add(wait)
	for pause := time.Millisecond; ; pause = min(2*pause, LongestLockPause) {
		// SMB calls a conflict EACCES.
		switch err := try(); {
		case errors.Is(err, unix.EINTR):
		case !errors.Is(err, unix.EWOULDBLOCK) && !errors.Is(err, unix.EACCES):
			return err
		case !time.Now().Before(deadline):
			return ErrLocked
		default:
			time.Sleep(pause)
		}
	}
}

// HasLocks reports whether the directory dir, which someone has locked, refuses another lock.
func HasLocks(dir string) bool {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer closeFD(fd)
	return errors.Is(Flock(fd, unix.LOCK_SH, 0), ErrLocked)
}

// UnlessUnable drops the error by which a filesystem says that it has no locks.
func UnlessUnable(err error) error {
	// NFS answers EBADF for an exclusive lock on what is not open for writing.
	for _, unable := range []error{unix.ENOLCK, unix.ENOTSUP, unix.ENOSYS, unix.EBADF} {
		if errors.Is(err, unable) {
			return nil
		}
	}
	return err
}

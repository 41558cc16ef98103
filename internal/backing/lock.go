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
	how, lock := unix.LOCK_EX, unix.Flock_t{Type: unix.F_WRLCK, Start: 1 << 62, Len: 1}
	if unlock {
		how, lock.Type = unix.LOCK_UN, unix.F_UNLCK
	}
	if !t.MandatoryLocks {
		return Flock(fd, how, wait)
	}
	return persist(wait, func() error { return unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &lock) })
}

func persist(wait time.Duration, try func() error) error {
	deadline := time.Now().Add(wait)
	for pause := time.Millisecond; ; pause = min(2*pause, 25*time.Millisecond) {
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

package store

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// ErrLocked reports a lock that another process kept for the whole wait.
var ErrLocked = fmt.Errorf("locked by another process: %w", unix.EBUSY)

// Lock takes a flock on a backing directory or a blob, waiting up to wait for
// it. The lock ends when the descriptor is closed, or its process or host dies.
func (d Descriptor) Lock(exclusive bool, wait time.Duration) error {
	how := unix.LOCK_SH
	if exclusive {
		how = unix.LOCK_EX
	}
	deadline := time.Now().Add(wait)
	for pause := time.Millisecond; ; pause = min(2*pause, 25*time.Millisecond) {
		err := uninterrupted(func() error { return unix.Flock(int(d), how|unix.LOCK_NB) })
		if !errors.Is(err, unix.EWOULDBLOCK) {
			return err
		}
		if time.Now().After(deadline) {
			return ErrLocked
		}
		time.Sleep(pause)
	}
}

// LockIfAble is Lock, except that it goes without where the filesystem has no locks.
func (d Descriptor) LockIfAble(exclusive bool, wait time.Duration) error {
	err := d.Lock(exclusive, wait)
	// NFS answers EBADF for an exclusive lock on what is not open for writing.
	for _, unable := range []error{unix.ENOLCK, unix.ENOTSUP, unix.ENOSYS, unix.EBADF} {
		if errors.Is(err, unable) {
			return nil
		}
	}
	return err
}

// Unlock ends a Lock.
func (d Descriptor) Unlock() { _ = unix.Flock(int(d), unix.LOCK_UN) }

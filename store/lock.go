package store

import (
	"time"

	"lz78fs/internal/backing"
)

// ErrLocked reports a lock that another process kept for the whole wait.
var ErrLocked = backing.ErrLocked

// Lock takes a flock on a backing directory or a blob, waiting up to wait for
// it. The lock ends when the descriptor is closed, or its process or host dies.
func (d Descriptor) Lock(exclusive bool, wait time.Duration) error {
	if exclusive {
		return d.file().Lock(backing.Exclusive, wait)
	}
	return d.file().Lock(backing.Shared, wait)
}

// LockIfAble is Lock, except that it goes without where the filesystem has no locks.
func (d Descriptor) LockIfAble(exclusive bool, wait time.Duration) error {
	return backing.UnlessUnable(d.Lock(exclusive, wait))
}

// Unlock ends a Lock.
func (d Descriptor) Unlock() { d.file().Unlock() }

package store

import (
	"time"

	"lz78fs/internal/backing"
	"lz78fs/store/internal/blob"
)

// Backing is the file that holds a blob. Descriptor shows its methods, which may be called concurrently.
type Backing = blob.Backing

// Descriptor is a Backing on an open file descriptor, which its user closes.
type Descriptor int

var _ Backing = Descriptor(0)

func (d Descriptor) file() backing.File { return backing.Plain(int(d)) }

// ReadAt implements Backing.
func (d Descriptor) ReadAt(p []byte, offset int64) (done int, err error) {
	return d.file().ReadAt(p, offset)
}

// WriteAt implements Backing.
func (d Descriptor) WriteAt(p []byte, offset int64) (n int, err error) {
	return d.file().WriteAt(p, offset)
}

// Size implements Backing.
func (d Descriptor) Size() (int64, error) { return d.file().Size() }

// Truncate implements Backing.
func (d Descriptor) Truncate(size int64) error { return d.file().Truncate(size) }

// Sync implements Backing.
func (d Descriptor) Sync(metadata bool) error { return d.file().Sync(metadata) }

// Flush implements Backing.
func (d Descriptor) Flush() error { return d.file().Flush() }

// SetModTime implements Backing. Only a file's owner may set its times, so for
// anyone else the time of the last write to the blob stands.
func (d Descriptor) SetModTime(t time.Time) error { return d.file().SetModTime(t) }

// Punch implements Backing.
func (d Descriptor) Punch(offset, length int64) { d.file().Punch(offset, length) }

// StartWriteback implements Backing.
func (d Descriptor) StartWriteback() { d.file().StartWriteback() }

// DropCache implements Backing.
func (d Descriptor) DropCache() { d.file().DropCache() }

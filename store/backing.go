package store

import (
	"errors"
	"io"
	"time"

	"golang.org/x/sys/unix"
)

// Backing is the file that holds a blob. Its methods may be called concurrently.
type Backing interface {
	io.ReaderAt
	// WriteAt may write less than it was given and report no error.
	WriteAt(p []byte, offset int64) (int, error)
	Size() (int64, error)
	Truncate(size int64) error
	// Sync makes the content durable, and with metadata the times and mode too.
	Sync(metadata bool) error
	// Flush reports what a network filesystem holds back until a close.
	Flush() error
	SetModTime(t time.Time) error

	// The rest are hints; nothing depends on their working.

	// Punch gives a range's disk space back.
	Punch(offset, length int64)
	// StartWriteback starts writing cached changes, to shorten the next Sync.
	StartWriteback()
	// DropCache makes later reads come from the disk or the server.
	DropCache()
}

// Descriptor is a Backing on an open file descriptor, which its user closes.
type Descriptor int

var _ Backing = Descriptor(0)

func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// ReadAt implements Backing.
func (d Descriptor) ReadAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) {
		n, err := unix.Pread(int(d), p[done:], offset+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, err
		case n == 0:
			return done, io.EOF
		default:
			done += n
		}
	}
	return done, nil
}

// WriteAt implements Backing.
func (d Descriptor) WriteAt(p []byte, offset int64) (n int, err error) {
	err = uninterrupted(func() error {
		n, err = unix.Pwrite(int(d), p, offset)
		return err
	})
	return max(n, 0), err
}

// Size implements Backing.
func (d Descriptor) Size() (int64, error) {
	var st unix.Stat_t
	err := uninterrupted(func() error { return unix.Fstat(int(d), &st) })
	return st.Size, err
}

// Truncate implements Backing.
func (d Descriptor) Truncate(size int64) error {
	return uninterrupted(func() error { return unix.Ftruncate(int(d), size) })
}

// Sync implements Backing.
func (d Descriptor) Sync(metadata bool) error {
	if metadata {
		return uninterrupted(func() error { return unix.Fsync(int(d)) })
	}
	return uninterrupted(func() error { return unix.Fdatasync(int(d)) })
}

// Flush implements Backing.
func (d Descriptor) Flush() error {
	twin, err := unix.FcntlInt(uintptr(d), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return d.Sync(false)
	}
	if err := unix.Close(twin); !errors.Is(err, unix.EINTR) {
		return err
	}
	return d.Sync(false)
}

// SetModTime implements Backing. Only a file's owner may set its times, so for
// anyone else the time of the last write to the blob stands.
func (d Descriptor) SetModTime(t time.Time) error {
	times := []unix.Timespec{{Nsec: unix.UTIME_OMIT}, {Sec: t.Unix(), Nsec: int64(t.Nanosecond())}}
	err := uninterrupted(func() error { return unix.UtimesNanoAt(int(d), "", times, unix.AT_EMPTY_PATH) })
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES) {
		return nil
	}
	return err
}

// Punch implements Backing.
func (d Descriptor) Punch(offset, length int64) {
	_ = unix.Fallocate(int(d), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
}

// StartWriteback implements Backing.
func (d Descriptor) StartWriteback() {
	_ = unix.SyncFileRange(int(d), 0, 0, unix.SYNC_FILE_RANGE_WRITE)
}

// DropCache implements Backing.
func (d Descriptor) DropCache() { _ = unix.Fadvise(int(d), 0, 0, unix.FADV_DONTNEED) }

func writeFull(b Backing, p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := b.WriteAt(p, offset)
		if err != nil {
			return err
		}
		if n == 0 {
			return io.ErrShortWrite
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

func readFull(b io.ReaderAt, p []byte, offset int64) error {
	n, err := b.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return errors.New("the blob is cut short")
	}
	return err
}

package store

import (
	"errors"
	"io"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store/internal/blob"
)

// Backing is the file that holds a blob. Descriptor shows its methods, which may be called concurrently.
type Backing = blob.Backing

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
	for narrowed := false; done < len(p); {
		n, err := unix.Pread(int(d), p[done:], offset+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EIO) && !narrowed:
			narrowed = true
			d.readOnlyWhatIsAsked(offset + int64(done))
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

// readOnlyWhatIsAsked follows a failed read. The kernel reads ahead in pieces of up to 2 MiB, and one bad sector fails a whole piece.
func (d Descriptor) readOnlyWhatIsAsked(offset int64) {
	const piece = 2 << 20
	_ = unix.Fadvise(int(d), 0, 0, unix.FADV_RANDOM)
	_ = unix.Fadvise(int(d), offset&^(piece-1), piece, unix.FADV_DONTNEED)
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
func (d Descriptor) DropCache() { backing.Traits{}.DropCache(int(d)) }

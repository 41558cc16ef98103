package backing

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// ErrInUse reports a file that a writer has, or has taken from a job.
var ErrInUse = errors.New("it is open for writing")

// Keeper is a blob that a job writes to. It puts back what each write takes from
// the file: its modification time, set-id bits and capabilities.
type Keeper struct {
	File
	// Kept are the attributes from before the job.
	Kept unix.Stat_t
	// Note, if it is open, has the present time during each write, and none between them.
	Note       File
	lock       *BlobLock
	capability []byte
	// watchful makes it give way to a change of those by another mount.
	watchful bool

	mu      sync.Mutex
	revoked bool
}

// Keep fails, before anything is lost, if this process may not put the attributes back. It fails with ErrInUse
// if the file's modification time is not modTime, unless that is zero. otherMounts says that they may change it meanwhile.
func (b *BlobLock) Keep(modTime time.Time, otherMounts bool) (*Keeper, error) {
	f := b.blob
	// SMB moves the time by itself, some time after a write.
	k := &Keeper{File: f, lock: b, capability: make([]byte, 64), watchful: otherMounts && !f.quirks.BusyWhileOpen}
	length, _ := f.GetXattr(Capability, k.capability) // most files have none
	k.capability = k.capability[:length]
	switch err := f.Stat(&k.Kept); {
	case err != nil:
		return nil, err
	case !modTime.IsZero() && k.Kept.Mtim != Timespec(modTime):
		return nil, ErrInUse
	case k.Kept.Mode&unix.S_ISGID != 0 && os.Geteuid() != 0 && !isOurGroup(int(k.Kept.Gid)):
		return nil, fmt.Errorf("a write would clear its set-gid bit: %w", unix.EPERM)
	}
	return k, k.restore()
}

// CorrectTime takes the attributes that the file had while it was closed. Until rclone
// has uploaded a file, it shows the present as its time from the first read to the close.
func (k *Keeper) CorrectTime(closed *unix.Stat_t) {
	age := func(t unix.Timespec) time.Duration { return time.Since(time.Unix(t.Unix())).Abs() }
	if k.quirks.ClosesLate && k.Kept.Size == closed.Size && age(k.Kept.Mtim) < min(age(closed.Mtim), time.Minute) {
		k.Kept.Mtim = closed.Mtim
	}
}

func isOurGroup(gid int) bool {
	groups, _ := os.Getgroups() // without them, only the first counts
	return gid == os.Getegid() || slices.Contains(groups, gid)
}

func (k *Keeper) restore() error {
	var now unix.Stat_t
	err := k.SetTimes(k.Kept.Atim, k.Kept.Mtim)
	// A mode that no write can have left is a user's.
	if k.Kept.Mode&SetIDBits != 0 && (k.Stat(&now) != nil || (now.Mode^k.Kept.Mode)&^SetIDBits == 0) {
		err = errors.Join(err, k.Chmod(k.Kept.Mode&^unix.S_IFMT))
	}
	if len(k.capability) > 0 {
		err = errors.Join(err, k.SetXattr(Capability, k.capability, 0))
	}
	if err != nil {
		return fmt.Errorf("cannot keep its time, mode and capabilities: %w", err)
	}
	return nil
}

// noTime is long ago, yet every filesystem can hold it.
var noTime = unix.Timespec{Sec: 500_000_000}

func (k *Keeper) change(apply func() error) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	var now unix.Stat_t
	if k.revoked || k.watchful && k.Stat(&now) == nil && (now.Mtim != k.Kept.Mtim || now.Mode != k.Kept.Mode || now.Uid != k.Kept.Uid || now.Gid != k.Kept.Gid) {
		return ErrInUse
	}
	if k.Note.IsOpen() {
		// A note that fails to follow is too old, and is ignored.
		_ = k.Note.Touch()
		defer k.Note.SetTimes(noTime, noTime) //nolint:errcheck // see above
	}
	return errors.Join(apply(), k.restore())
}

// WriteAt fails with ErrInUse once the Keeper is revoked, as Truncate does.
func (k *Keeper) WriteAt(p []byte, offset int64) (n int, err error) {
	err = k.change(func() (err error) {
		k.lock.Follow(p, offset)
		n, err = k.File.WriteAt(p, offset)
		return err
	})
	return n, err
}

// Truncate sets the file's length.
func (k *Keeper) Truncate(size int64) error {
	return k.change(func() error { return k.File.Truncate(size) })
}

// Punch is only a hint.
func (k *Keeper) Punch(offset, length int64) {
	_ = k.change(func() error {
		k.File.Punch(offset, length)
		return nil
	})
}

// Revoke returns once the Keeper can change nothing more. It waits for no sync.
func (k *Keeper) Revoke() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.revoked && !k.IsSolid() {
		_ = k.Flush() // what it fails to hand over, no header leads to
	}
	k.revoked = true
}

// OpenToWrite opens for a job the blob that f reads.
func (f File) OpenToWrite() (File, error) {
	return f.OpenCurrent(false, func() (File, error) {
		if opened, err := f.Reopen(unix.O_RDWR); !errors.Is(err, unix.EACCES) {
			return opened, err
		}
		// A mount's chmod waits for this lock, so that the mode that is put back is the latest.
		if err := UnlessUnable(f.LockBlob(Exclusive, WriterWait)); err != nil {
			return File{}, err
		}
		defer f.UnlockBlob()
		var st unix.Stat_t
		if err := f.Stat(&st); err != nil {
			return File{}, err
		}
		return f.ReopenLending(unix.O_RDWR, &st)
	})
}

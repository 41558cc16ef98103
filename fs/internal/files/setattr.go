package files

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// ChangeAttributes revokes any rewrite, which would undo the change, and then runs Change. The other methods here run as part of it.
func (f *File) ChangeAttributes(apply func() error) error {
	f.attributeChanges.Add(1)
	defer f.attributeChanges.Add(-1)
	f.revokeRewrite()
	err := f.Change(apply)
	if err == nil {
		f.KernelView.ChangedByUser()
	}
	return err
}

// WithJobsLockedOut is With, while no job in another process is between noting the file's attributes and putting them back.
func (f *File) WithJobsLockedOut(use func(file backing.File, st *unix.Stat_t) error) error {
	return f.keepingJobsOut(func() error { return f.With(use) })
}

// keepingJobsOut takes the blob's lock, as such a job does, unless our own writer has it.
func (f *File) keepingJobsOut(apply func() error) error {
	if !f.IsRegular() {
		return apply()
	}
	f.opening.Lock()
	defer f.opening.Unlock()
	if f.HasWriter() {
		return apply()
	}
	var blob backing.File
	_ = f.With(func(file backing.File, st *unix.Stat_t) (err error) {
		if st.Size > 0 {
			blob, err = file.Reopen(unix.O_RDONLY)
		}
		return err
	}) // what we cannot read, our jobs cannot
	if blob.IsOpen() {
		defer blob.Close()
		f.revokeTwinRewrites(blob)
		// Under Shared, the holder may be another mount's writer, who can keep it for ever.
		if release, err := f.lockOrHoldTwin(blob); err == nil {
			defer release()
		} else if errors.Is(err, backing.ErrLocked) && !f.set.config.Shared {
			return err
		}
	}
	return apply()
}

// lockOrHoldTwin waits for the blob's lock. If a twin's writer has that, it keeps the twin from closing instead.
// The caller holds opening, and so only tries the twin's.
func (f *File) lockOrHoldTwin(blob backing.File) (release func(), err error) {
	backing.Retry(backing.WriterWait, func() bool {
		var lock *backing.BlobLock
		if lock, err = f.set.claim(blob, backing.Claim{Kind: backing.Shared}); !errors.Is(err, backing.ErrLocked) {
			release = lock.Release
			return true
		}
		twin := f.twinWriter()
		if twin == nil || !twin.file.opening.TryLock() {
			return false
		}
		if !twin.file.HasWriter() {
			twin.file.opening.Unlock()
			return false
		}
		release, err = twin.file.opening.Unlock, nil
		return true
	})
	return release, err
}

// Truncate sets the plain size.
func (h *Handle) Truncate(size int64) error {
	return h.File.KernelView.Truncate(size, h.Content.Truncate)
}

// Truncate opens the file for the purpose, as Open does.
func (f *File) Truncate(size int64, lastAttempt bool) error {
	h, err := f.Open(true, lastAttempt)
	if err != nil {
		return err
	}
	if err = h.Truncate(size); err == nil {
		err = h.Flush()
	}
	return errors.Join(err, h.release())
}

// Attributes are those to set. A nil one stays.
type Attributes struct {
	UID, GID, Mode *uint32
	Atime, Mtime   *time.Time
	// Now says that the times are the present, which anyone may set who can write to the file.
	Now bool
}

// SetAttributes sets the owner, the mode and the times, in that order.
func (f *File) SetAttributes(a Attributes) error {
	if a.Mode != nil && *a.Mode&backing.SetIDBits != 0 {
		if err := f.finishWrites(); err != nil {
			return err
		}
	}
	setsTimes := a.Atime != nil || a.Mtime != nil
	if setsTimes {
		f.awaitRelease(false)
	}
	return f.keepingJobsOut(func() (err error) {
		if a.UID != nil || a.GID != nil {
			err = f.chown(idOrNone(a.UID), idOrNone(a.GID))
		}
		if err == nil && a.Mode != nil && f.Kind == unix.S_IFLNK {
			err = unix.ENOTSUP
		} else if err == nil && a.Mode != nil {
			err = f.With(func(file backing.File, _ *unix.Stat_t) error { return file.Chmod(*a.Mode) })
		}
		if err == nil && setsTimes {
			err = f.touch(a)
		}
		return err
	})
}

func idOrNone(id *uint32) int {
	if id == nil {
		return -1
	}
	return int(*id)
}

func (f *File) chown(uid, gid int) error {
	return f.With(func(file backing.File, st *unix.Stat_t) error {
		// tar and cp -p give a new file the owner that it has, and on a share each call is a round trip.
		same := uid == int(st.Uid) && gid == int(st.Gid) && st.Mode&backing.SetIDBits == 0
		if same && f.Volume.OpensSlowly() && f.IsRegular() && f.open != nil && f.open.Content.Unstored() > 0 {
			return nil
		}
		return file.Chown(uid, gid)
	})
}

func (f *File) touch(a Attributes) error {
	atime, mtime := backing.Omitted, backing.Omitted
	if a.Atime != nil {
		atime = backing.Timespec(*a.Atime)
	}
	if a.Mtime != nil {
		mtime = backing.Timespec(*a.Mtime)
		// A writer's next commit would undo it otherwise.
		if twin := f.twinWriter(); twin != nil {
			twin.file.times.NoteChosen()
			twin.content.SetModTime(*a.Mtime)
		}
		if o := f.opened(); o != nil {
			f.times.NoteChosen()
			// The commit that is due must set the time anyway, and on a share each call is a round trip.
			if o.Content.SetModTime(*a.Mtime); a.Atime == nil && o.Content.Unstored() > 0 {
				return nil
			}
		}
	}
	return f.With(func(file backing.File, _ *unix.Stat_t) error {
		if err := f.times.Set(file, atime, mtime); !a.Now || !errors.Is(err, unix.EPERM) {
			return err
		}
		return file.Touch()
	})
}

package files

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// mark syncs and marks the logged changes that nobody has synced, once they have waited in Set.unmarked.
func (f *File) mark() error {
	if r := f.rewrite.Load(); r != nil && r.hasFolded() {
		return nil
	}
	// A file that is gone needs nothing, and one that another host is writing falls to that host.
	err := f.Change(f.openAndMark)
	if err == nil || backing.IsOneOf(err, unix.ESTALE, unix.ENOENT, unix.EBUSY, unix.EROFS, errStopping) {
		return nil
	}
	f.set.config.Failed(f, "syncing the log", err)
	return f.named(err)
}

// markAll leaves every blob at rest, but for what is written meanwhile.
func (s *Set) markAll() error {
	s.stopAllLingering()
	return s.unmarked.flush()
}

func (f *File) openAndMark() error {
	h, err := f.tryOpen(true)
	if twin, ok := errors.AsType[*twinError](err); ok {
		return twin.file.markIfOpen()
	} else if err != nil {
		return err
	}
	return errors.Join(f.markIfOpen(), h.release())
}

// markIfOpen holds the file meanwhile, so that no one sets the time that it puts back.
func (f *File) markIfOpen() error {
	return f.With(func(_ backing.File, st *unix.Stat_t) error {
		if f.open == nil {
			return nil
		}
		return f.open.Content.Settle(time.Unix(st.Mtim.Unix()))
	})
}

// finishWrites comes before a file is given set-id bits or capabilities,
// which a later write to the blob would take away again.
func (f *File) finishWrites() error {
	if !f.IsRegular() {
		return nil
	}
	if err := f.markIfOpen(); err != nil || !f.set.unmarked.has(f) {
		return err
	}
	return f.openAndMark()
}

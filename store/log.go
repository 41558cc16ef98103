package store

import (
	"errors"
	"time"

	"lz78fs/store/internal/cache"
)

// logChunk is writeChunk for a small change: it goes to the blob's log, and no chunk is decoded or made dirty.
func (f *File) logChunk(p []byte, offset int64) (int, error) {
	chunkSize := f.chunkSize.Load()
	from := int(offset % chunkSize)
	p = p[:min(len(p), int(chunkSize)-from)]
	err := f.chunks.Patch(offset/chunkSize, func(cached *cache.Chunk) error {
		err := f.blob.Stage(offset, p)
		if err == nil && cached != nil {
			overwrite(cached, p, from, 0)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	f.logged, f.foldable, f.writeEnd = true, false, offset+int64(len(p))
	f.markEdited(max(f.Size(), f.writeEnd))
	return len(p), nil
}

// commitLog is commit for changes that are all small.
func (f *File) commitLog() error {
	if err := f.blob.WriteLog(); err != nil {
		return err
	}
	if f.options.OnUnmarked != nil {
		f.options.OnUnmarked()
	}
	if err := f.restoreModTime(); err != nil {
		return err
	}
	if f.logged = false; f.blob.FoldDue(false) && f.timer != nil {
		f.timer.Reset(0) // so that no caller waits for it
	}
	return nil
}

// storeLogged hands every chunk that the log changes to the workers, and waits for them.
func (f *File) storeLogged() error {
	numbers, err := f.blob.Logged()
	for i := 0; i < len(numbers) && err == nil; i++ {
		var k *cache.Chunk
		if err = f.chunks.Throttle(true); err == nil {
			k, err = f.chunks.Edit(numbers[i], f.loadChunk)
		}
		if err == nil {
			k.Edited(true)
		}
	}
	return errors.Join(err, f.chunks.Drain())
}

// foldIfDue ends the log by a commit that changes no content.
func (f *File) foldIfDue(resting bool) error {
	if !f.blob.FoldDue(resting) {
		return nil
	}
	if err := f.blob.Reclaim(); err != nil {
		return err
	}
	f.changed = true
	return f.commit()
}

// mark follows a sync.
func (f *File) mark() error {
	wrote, err := f.blob.Mark()
	if wrote {
		f.unflushed = true
		err = errors.Join(err, f.restoreModTime())
	}
	return err
}

// Settle commits and tidies, and leaves nothing unmarked, which may take a sync.
// modTime is the backing file's, which this must not change.
func (f *File) Settle(modTime time.Time) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if !f.writable.Load() {
		return nil
	}
	if f.modTime.CompareAndSwap(nil, &modTime) {
		defer f.modTime.Store(nil)
	}
	defer f.rememberFailure()
	if err := f.commitAndTidy(); err != nil {
		return err
	}
	return f.settle()
}

func (f *File) settle() error {
	if f.Info().Settled() {
		return nil
	}
	if err := f.blob.Sync(false); err != nil {
		return err
	}
	return f.mark()
}

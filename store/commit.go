package store

import (
	"time"

	"lz78fs/store/internal/format"
)

// Flush commits: when it returns nil, the changes survive the death of this process.
func (f *File) Flush() error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if err := f.commit(); err != nil || !f.unflushed {
		return err
	}
	if err := f.backing.Flush(); err != nil {
		return f.distrust(err)
	}
	f.unflushed = false
	return nil
}

// Sync commits durably: when it returns nil, the changes survive a power cut.
// With metadata, so do the backing file's times and mode.
func (f *File) Sync(metadata bool) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if !f.writable.Load() {
		f.syncErr = f.store.failedSync(f.options.ID)
	}
	if err := f.commit(); err != nil {
		return err
	}
	return f.sync(metadata)
}

// commit makes the header lead to the file's present content. Until the header
// is written, nothing that the previous one leads to has been touched.
func (f *File) commit() error {
	if f.syncErr != nil || !f.changed || !f.writable.Load() {
		return f.syncErr
	}
	header, err := f.storeChanges()
	if err != nil {
		return err
	}
	if !f.headerIsCurrent(header) {
		if !f.isFresh() || f.store.config.Shared {
			if err := f.sync(false); err != nil {
				return err
			}
		}
		if err := f.writeHeader(header); err != nil {
			return err
		}
	}
	if header.Size > 0 {
		f.freshUntil = time.Time{}
	}
	if err := f.restoreModTime(); err != nil {
		return err
	}
	f.changed = false
	return nil
}

// storeChanges writes the dirty chunks and index pages into free space, and
// returns the header that would lead to them.
func (f *File) storeChanges() (format.Header, error) {
	f.setSoleChunk(f.Size() <= f.chunkSize())
	err := f.store.cache.drain(f)
	f.setSoleChunk(false)
	if err != nil {
		return format.Header{}, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.index.Flush(); err != nil {
		return format.Header{}, err
	}
	root, depth := f.index.Root()
	end := max(f.space.LiveEnd(), root.End())
	return format.Header{
		ChunkShift: f.chunkShift, Depth: uint8(depth), Root: root, Size: f.Size(),
		Generation: f.generation.Add(1), Live: min(f.space.Live, end-format.HeaderSize), End: end,
	}, nil
}

func (f *File) setSoleChunk(sole bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.soleChunk = sole
}

func (f *File) headerIsCurrent(header format.Header) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.onDisk.isBlob {
		return header.Size == 0
	}
	header.Generation = f.onDisk.header.Generation
	return header == f.onDisk.header && !f.headerInDoubt
}

func (f *File) writeHeader(header format.Header) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	var buffer [format.HeaderSize]byte
	header.Put(buffer[:])
	f.space.HeaderStarted()
	err := writeFull(f.backing, buffer[:], 0)
	if f.headerInDoubt = err != nil; err != nil {
		return err
	}
	f.space.HeaderWritten()
	f.onDisk = Info{header: header, isBlob: true}
	return nil
}

// ensureHeader gives a backing file of zero length the header of an empty file.
func (f *File) ensureHeader() error {
	if err := f.store.cache.drain(f); err != nil || f.Info().isBlob {
		return err
	}
	if err := f.writeHeader(f.emptyHeader()); err != nil || !f.store.config.Shared {
		return err
	}
	return f.sync(false)
}

func (f *File) restoreModTime() error {
	if t, ok := f.ModTime(); ok {
		return f.backing.SetModTime(t)
	}
	return nil
}

func (f *File) startTimer() {
	if f.timer == nil {
		f.timer = time.AfterFunc(f.store.config.CommitInterval, f.commitOnTimer)
	}
}

func (f *File) stopTimer() {
	if f.timer != nil {
		f.timer.Stop()
		f.timer = nil
	}
}

// commitOnTimer looks after a file that stays open.
func (f *File) commitOnTimer() {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	f.stopTimer()
	if !f.edited || f.syncErr != nil {
		return
	}
	err := f.commit()
	if err == nil {
		err = f.giveBackSpace()
	} else {
		f.startTimer()
	}
	f.report(err)
}

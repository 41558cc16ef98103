package blob

import (
	"errors"
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
)

// Commit makes the header lead to the chunks put so far, as a file of size
// bytes. Until the header is written, nothing that the previous one leads to has been touched.
func (b *Blob) Commit(size int64) error {
	header, current, err := b.flushIndex(size)
	if err != nil {
		return err
	}
	if !current {
		if !b.isFresh() || b.Shared {
			if err := b.Sync(false); err != nil {
				return err
			}
		}
		b.mu.Lock()
		err = b.writeHeader(header)
		b.mu.Unlock()
	}
	if err == nil && size > 0 {
		b.freshUntil = time.Time{}
	}
	return err
}

// flushIndex writes the dirty pages into free space, and returns the header
// that would lead to them, and whether the file says as much already.
func (b *Blob) flushIndex(size int64) (header format.Header, current bool, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.index.Flush(); err != nil {
		return header, false, err
	}
	root, depth := b.index.Root()
	end := max(b.space.LiveEnd(), root.End())
	header = format.Header{
		Version: b.version, ChunkShift: b.records.ChunkShift, Depth: uint8(depth), Root: root, Size: size,
		Generation: b.onDisk.Header.Generation, Live: min(b.space.Live, end-format.HeaderSize), End: end,
	}
	current = !b.headerInDoubt && (header == b.onDisk.Header || b.isEmptyOnDisk() && size == 0)
	header.Generation = b.generation.Add(1)
	return header, current, nil
}

// Outdate makes the next Commit write a header even if nothing has changed.
func (b *Blob) Outdate() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.headerInDoubt = true
}

func (b *Blob) isEmptyOnDisk() bool { return b.onDisk == snapshot.Info{} }

func (b *Blob) emptyHeader() format.Header {
	return format.Header{Version: b.version, ChunkShift: b.records.ChunkShift, Generation: b.generation.Add(1), End: format.HeaderSize}
}

// writeHeader is called under mu.
func (b *Blob) writeHeader(header format.Header) error {
	var buffer [format.HeaderSize]byte
	header.Put(buffer[:])
	b.space.HeaderStarted()
	err := b.write(buffer[:], 0)
	if b.headerInDoubt = err != nil; err != nil {
		return err
	}
	b.space.HeaderWritten()
	b.onDisk = snapshot.Info{Header: header, IsBlob: true}
	return nil
}

// RollBack returns to what the file's start says, and gives back the space past
// it. Whatever it returns, the uncommitted chunks are gone.
func (b *Blob) RollBack() error {
	err := b.AwaitEarlySync()
	if b.Info().IsClassic() && !b.headerInDoubt {
		err = errors.Join(err, b.disk.Truncate(b.foundLength))
	}
	if reloadErr := b.reload(); reloadErr != nil {
		b.Adopt(b.Info(), 0)
		return b.distrust(reloadErr)
	}
	if err != nil || !b.Info().IsBlob || b.Failure != nil {
		return err
	}
	if err := b.Sync(false); err != nil {
		return err
	}
	return b.cutTail()
}

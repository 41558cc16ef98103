package blob

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
)

// Commit makes the header lead to the chunks put so far, as a file of size
// bytes, and ends the log. Until the header is written, nothing that the previous one leads to has been touched.
func (b *Blob) Commit(size int64) error {
	before := b.Info()
	header, current, err := b.flushIndex(size)
	if err != nil {
		return err
	}
	if !current {
		if b.isFresh() && !b.Shared {
			b.unconfirmed = true
		} else if err := b.Sync(false); err != nil {
			return err
		}
		b.mu.Lock()
		err = b.writeHeader(header)
		b.unlock()
	}
	if err == nil && size > 0 {
		b.freshUntil = time.Time{}
	}
	if err == nil && b.logIsFull {
		b.logIsFull = false
		return b.renewLog(before)
	}
	return err
}

// flushIndex writes the dirty pages into free space, and returns the header
// that would lead to them, and whether the file says as much already.
func (b *Blob) flushIndex(size int64) (header format.Header, current bool, err error) {
	b.mu.Lock()
	defer b.unlock()
	if numbers, err := b.logged(); err != nil || len(numbers) > 0 {
		return header, false, cmp.Or(err, errUnfolded)
	}
	b.staged = batch{}
	if err := b.index.Flush(); err != nil {
		return header, false, err
	}
	root, depth := b.index.Root()
	// The log keeps its space until the header has been written.
	end, live := max(b.space.LiveEnd(), root.End()), max(b.space.Live-logExtent(b.onDisk.Log).Len(), 0)
	header = format.Header{
		Version: b.version, ChunkShift: b.records.ChunkShift, Depth: uint8(depth), Root: root, Size: size,
		Generation: b.onDisk.Header.Generation, Live: min(live, end-format.HeaderSize), End: end, Recipe: b.commonRecipe(),
	}
	current = !b.headerInDoubt && (header == b.onDisk.Header || b.isEmptyOnDisk() && size == 0)
	header.Generation = b.generation.Add(1)
	return header, current, nil
}

func (b *Blob) commonRecipe() format.Recipe {
	if b.version == format.FirstVersion {
		return 0
	}
	return b.recipe
}

// Outdate makes the next Commit write a header even if nothing has changed.
func (b *Blob) Outdate() {
	b.mu.Lock()
	defer b.unlock()
	b.headerInDoubt = true
}

func (b *Blob) isEmptyOnDisk() bool { return b.onDisk == snapshot.Info{} }

func (b *Blob) emptyHeader() format.Header {
	return format.Header{Version: b.version, ChunkShift: b.records.ChunkShift, Generation: b.generation.Add(1), End: b.floor()}
}

// writeHeader ends a commit. It is called under mu, as is putHeader.
func (b *Blob) writeHeader(header format.Header) error {
	b.space.HeaderStarted()
	if err := b.putHeader(header); err != nil {
		return err
	}
	b.space.Release(logExtent(b.onDisk.Log))
	b.space.HeaderWritten()
	b.onDisk, b.pieces, b.pieceCount, b.superseded = snapshot.Of(header), nil, 0, nil
	return nil
}

func (b *Blob) putHeader(header format.Header) error {
	var buffer [format.LongHeaderSize]byte
	header.Put(buffer[:])
	err := b.write(buffer[:b.floor()], 0)
	b.headerInDoubt = err != nil
	return err
}

// ErrNotReloaded is a Failure that lasts only until the blob's start has been read again.
var ErrNotReloaded = errors.New("the blob could not be read again, so it takes no more changes until it is reopened")

// RollBack returns to what the file's start says, and gives back the space past
// it. Whatever it returns, the uncommitted chunks are gone.
func (b *Blob) RollBack() error {
	err := b.AwaitEarlySync()
	if b.Info().IsClassic() && !b.headerInDoubt && b.foundLength > 0 {
		err = errors.Join(err, b.disk.Truncate(b.foundLength))
	}
	// A share reports only at a flush that it has refused a write, which may have been the header's.
	if b.hasNothingToKeep() && (b.Failure != nil || b.Flush() != nil) {
		err = errors.Join(err, b.disk.Truncate(0))
	}
	if reloadErr := b.reload(); reloadErr != nil {
		b.Adopt(b.Info(), 0)
		b.Failure = cmp.Or(b.Failure, fmt.Errorf("%w: %w", ErrNotReloaded, reloadErr))
		b.disk.DropCache()
		return b.Failure
	}
	if err != nil || !b.Info().IsBlob || b.Failure != nil {
		return err
	}
	if err := b.Sync(false); err != nil {
		return err
	}
	return b.cutTail()
}

// hasNothingToKeep reports whether the file was empty when its content was last known to have arrived.
func (b *Blob) hasNothingToKeep() bool {
	info := b.Info()
	return b.unconfirmed || !info.IsClassic() && info.Size() == 0 && info.Log.Start == 0
}

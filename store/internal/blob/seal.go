package blob

import (
	"context"
	"fmt"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/parity"
	"lz78fs/store/internal/repair"
	"lz78fs/store/internal/snapshot"
)

// A trailer can bring its header back, so none may outlast a change. While one is
// written or removed the header says so, and the next writer first cuts it off.

// Seal appends parity, in quarters of a percent, to a blob that has no log, no seal and nothing uncommitted.
func (b *Blob) Seal(ctx context.Context, strength uint8) error {
	if err := repair.FirstDamage(ctx, b.disk, b.Info()); err != nil {
		return err
	}
	header := b.Info().Header
	header.Version, header.Parity, header.Generation = format.SealVersion, format.SealInDoubt, b.generation.Add(1)
	header.Recipe = b.recipe
	// The tail may hold what an older header leads to, until this one is durable.
	if err := b.restate(header); err != nil {
		return err
	}
	header.Parity = strength
	sealed := withHeader{b.disk, make([]byte, format.HeaderSize)}
	header.Put(sealed.header)
	err := b.disk.Truncate(header.End)
	if err == nil {
		err = parity.Write(ctx, header.Trailer(), sealed, b.write)
	}
	if err == nil {
		err = b.Sync(false)
	}
	if err != nil {
		b.report(b.unseal())
		return err
	}
	return b.restate(header)
}

// restate makes durable a header that leads to the same content.
func (b *Blob) restate(header format.Header) error {
	b.mu.Lock()
	err := b.putHeader(header)
	if err == nil {
		b.onDisk, b.version = snapshot.Of(header), header.Version
	}
	if b.unlock(); err != nil {
		return err
	}
	return b.Sync(false)
}

// unseal first repairs what the parity can, and keeps it if any damage remains.
func (b *Blob) unseal() error {
	info := b.Info()
	if b.Failure != nil {
		return b.Failure
	}
	if info.Header.IsSealed() {
		b.disk.DropCache()
		err := repair.Content(context.Background(), b.disk, info)
		if b.moves.Add(1); err != nil {
			return fmt.Errorf("the blob keeps its parity and takes no change until lz78fs check --repair --from has made it whole: %w", err)
		}
		// Zeros in place of the first record had passed for room, which the next header would clear again.
		repaired, err := snapshot.Probe(b.disk, info)
		if err != nil {
			return err
		}
		b.mu.Lock()
		b.roomy = repaired.Roomy
		b.unlock()
		// The repairs must be durable before the header that gives up the parity.
		if err := b.Sync(false); err != nil {
			return err
		}
	}
	header := info.Header
	header.Parity = format.SealInDoubt
	err := b.restate(header)
	if err == nil {
		err = b.disk.Truncate(header.End)
	}
	if err == nil {
		err = b.Sync(false)
	}
	if err != nil {
		return err
	}
	header.Parity, header.Generation = 0, b.generation.Add(1)
	b.mu.Lock()
	err = b.putHeader(header)
	after := snapshot.Of(header)
	after.Roomy = b.roomy
	if b.unlock(); err == nil {
		b.Adopt(after, header.End)
	}
	return err
}

// withHeader is a blob as it will be once a header has been written.
type withHeader struct {
	Backing
	header []byte
}

func (w withHeader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := w.Backing.ReadAt(p, offset)
	copy(p[:n], w.header[min(offset, int64(len(w.header))):])
	return n, err
}

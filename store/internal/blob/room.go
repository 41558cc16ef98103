package blob

import (
	"bytes"
	"errors"
	"io"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
)

// A header that leads to a log is long, so the blob must be roomy: no record may
// lie where its second part goes. Small files and older blobs are not, until they need it.

// floor is the lowest offset of a record.
func (b *Blob) floor() int64 {
	if b.roomy {
		return format.LongHeaderSize
	}
	return format.HeaderSize
}

// makeRoom moves the records that are in the way, by an ordinary commit.
func (b *Blob) makeRoom() error {
	b.wantsRoom = false
	head := make([]byte, format.LongHeaderSize+format.FrameSize)
	n, err := b.disk.ReadAt(head, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if n < format.LongHeaderSize {
		// Zeros would say that there is room, before the new length is durable.
		if err := b.write(bytes.Repeat([]byte{0xFF}, format.LongHeaderSize-n), int64(n)); err != nil {
			return err
		}
	}
	b.mu.Lock()
	b.space.Lift(format.LongHeaderSize)
	b.unlock()
	for at := format.HeaderSize; at < format.LongHeaderSize; at++ {
		frame, ref, err := format.ParseFrame(head[at:], int64(at))
		if err == nil {
			if err := b.moveIfLive(placed{index.Place{Level: frame.Kind.Level(), First: frame.Number}, ref}); err != nil {
				return err
			}
		}
	}
	if err := b.commitMoves(); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.unlock()
	b.roomy = true
	return b.putHeader(b.onDisk.Header)
}

func (b *Blob) moveIfLive(p placed) error {
	if p.at.Level > 0 {
		return b.rewritePage(p)
	}
	if ref, err := b.lookUp(p.at.First); err != nil || ref != p.ref {
		return err
	}
	return b.moveChunk(p, anywhere)
}

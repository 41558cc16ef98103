package repair

import (
	"errors"
	"io"
	"syscall"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/parity"
)

func writeFull(disk Disk, p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := disk.WriteAt(p, offset)
		if err != nil {
			return err
		} else if n == 0 {
			return io.ErrShortWrite
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

func isMediumError(err error) bool { return errors.Is(err, syscall.EIO) }

// putWholeBlocks is for unreadable blocks: the kernel reads a block before it changes part of
// one. What else lay in such a block is gone, and becomes zeros.
func putWholeBlocks(disk Disk, p []byte, offset int64) error {
	const mask = format.CellSize - 1
	length, err := disk.Size()
	if err != nil {
		return err
	}
	start, end := offset&^mask, offset+int64(len(p))
	blocks := make([]byte, (end+mask)&^mask-start)
	parity.ReadAroundFaults(disk, blocks, start)
	copy(blocks[offset-start:], p)
	if err := writeFull(disk, blocks, start); err != nil || start+int64(len(blocks)) <= length {
		return err
	}
	return disk.Truncate(max(length, end))
}

// overlay is a file with some bytes replaced.
type overlay struct {
	Disk
	bytes  []byte
	offset int64
}

func (o overlay) ReadAt(p []byte, offset int64) (int, error) {
	if offset < o.offset || offset+int64(len(p)) > o.offset+int64(len(o.bytes)) {
		return o.Disk.ReadAt(p, offset)
	}
	return copy(p, o.bytes[offset-o.offset:]), nil
}

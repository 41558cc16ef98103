package lz78

import (
	"errors"
	"fmt"
	"io"

	"lz78fs/lz78/internal/extended"
)

// The levels of a [BlockEncoder] trade time for space. One decoder reads them all.
const (
	MinLevel     = 1
	DefaultLevel = 3
	MaxLevel     = 9
)

// MaxBlockSize is the most plain bytes that a block holds.
const MaxBlockSize = extended.MaxBlockSize

// A BlockEncoder makes blocks of extended LZ78. The zero value is ready. It makes
// its tables on first use, to suit the block and the level, and reuses them. It
// is not safe for concurrent use.
type BlockEncoder struct {
	encoder *extended.Encoder
}

// Encode writes the block for src to dst[:n]. The block depends only on src and
// on level; a level out of range counts as the nearest one.
//
// If the block does not fit in dst, or src is longer than [MaxBlockSize], ok is
// false and dst is untouched. A dst 40 bytes longer than src is always enough.
func (e *BlockEncoder) Encode(dst, src []byte, level int) (n int, ok bool) {
	if len(src) > MaxBlockSize {
		return 0, false
	}
	if e.encoder == nil {
		e.encoder = new(extended.Encoder)
	}
	return e.encoder.Encode(dst, src, min(max(level, MinLevel), MaxLevel))
}

// A BlockDecoder reads blocks of extended LZ78. The zero value is ready. It makes
// its tables on first use, to suit the block, and reuses them. It is not safe
// for concurrent use.
type BlockDecoder struct {
	decoder *extended.Decoder
}

// Decode fills dst from the block src, which it must not overlap. A block does
// not hold its plain length: the caller stores it, and dst has exactly that length.
//
// A block that is invalid, too short, or has bytes to spare gives a [*CorruptError],
// and leaves anything in dst. A block has no checksum, so other damage goes unseen.
func (d *BlockDecoder) Decode(dst, src []byte) error {
	if len(dst) > MaxBlockSize {
		return fmt.Errorf("an LZ78 block cannot hold %d bytes", len(dst))
	}
	if d.decoder == nil {
		d.decoder = new(extended.Decoder)
	}
	switch offset, err := d.decoder.Decode(dst, src); {
	case err == nil:
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		return &CorruptError{int64(len(src)), faultTruncated}
	default:
		return &CorruptError{int64(offset), fault(err.Error())}
	}
}

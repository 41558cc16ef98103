package extended

import (
	"encoding/binary"
	"io"
)

// maxCountLen is the most bytes in a count.
const maxCountLen = 3

// counts starts a block.
type counts struct {
	symbols, pairs, extras int
}

func (c counts) append(block []byte) []byte {
	for _, count := range [...]int{c.symbols, c.pairs, c.extras} {
		block = binary.AppendUvarint(block, uint64(count))
	}
	return block
}

// readCounts refuses counts that plainLen bytes cannot have, so the rest may size buffers.
func readCounts(src []byte, plainLen int) (c counts, offset int, err error) {
	for _, count := range [...]*int{&c.symbols, &c.pairs, &c.extras} {
		field := src[offset:min(offset+maxCountLen, len(src))]
		value, n := binary.Uvarint(field)
		if n == 0 && len(field) < maxCountLen {
			return c, offset, io.ErrUnexpectedEOF
		}
		if n == 0 {
			return c, offset, errCounts
		}
		*count, offset = int(value), offset+n
	}
	if c.symbols+minLength*c.pairs > plainLen || c.extras > plainLen/longRun {
		return c, 0, errCounts
	}
	return c, offset, nil
}

package extended

import (
	"encoding/binary"
	"io"

	"lz78fs/huffman/lanes"
)

// A Decoder reads blocks. The zero value is ready.
type Decoder struct {
	huffman  lanes.Decoder
	symbols  []byte // with wide bytes of spare capacity
	streams  streams
	meanings meanings
	// leads is the dictionary, with room for wide more phrases. Counting from 0,
	// phrase i starts at i+leads[i] in the output, so a run enters one value many times.
	leads []uint32
}

// Decode fills dst, of at most MaxBlockSize bytes, from the block src. With an
// error, it returns the offset of the part of src that it was reading.
func (d *Decoder) Decode(dst, src []byte) (offset int, err error) {
	if offset, err = d.readStreams(src, len(dst)); err != nil {
		return offset, err
	}
	c := cursor{distance: firstDistance}
	err = d.expand(&c, dst)

	s := &d.streams
	switch used := (c.bit + 7) / 8; {
	case used > len(s.lowBits):
		return offset, io.ErrUnexpectedEOF
	case err != nil:
		return offset + c.bit/8, err
	case used < len(s.lowBits) || c.bit%8 > 0 && s.lowBits[used-1]>>(c.bit%8) != 0:
		return offset + c.bit/8, errTooLong
	case c.extra != len(s.extras):
		return offset, errExtras
	}
	return 0, nil
}

// readStreams decodes all but the low bits, and returns their offset.
func (d *Decoder) readStreams(src []byte, plainLen int) (offset int, err error) {
	var counts [3]int
	for i := range counts {
		field := src[offset:min(offset+maxCountLen, len(src))]
		count, n := binary.Uvarint(field)
		if n == 0 && len(field) < maxCountLen {
			return offset, io.ErrUnexpectedEOF
		}
		if n == 0 {
			return offset, errCounts
		}
		counts[i], offset = int(count), offset+n
	}
	symbols, pairs, extras := counts[0], counts[1], counts[2]
	if symbols+minLength*pairs > plainLen || extras > plainLen/longRun {
		return 0, errCounts
	}

	s := &d.streams
	d.symbols = sized(d.symbols, symbols+wide)[:symbols]
	s.heads, s.lengths, s.extras = sized(s.heads, pairs), sized(s.lengths, pairs), sized(s.extras, extras)
	for _, stream := range [...][]byte{d.symbols, s.heads, s.lengths, s.extras} {
		n, err := d.huffman.Decode(stream, src[offset:])
		if err != nil {
			return offset, err
		}
		offset += n
	}
	s.lowBits = src[offset:]
	d.meanings.prepare(symbols + pairs)
	return offset, nil
}

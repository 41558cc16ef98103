package extended

import (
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
	c, offset, err := readCounts(src, plainLen)
	if err != nil {
		return offset, err
	}
	s := &d.streams
	d.symbols = sized(d.symbols, c.symbols+wide)[:c.symbols]
	s.heads, s.lengths, s.extras = sized(s.heads, c.pairs), sized(s.lengths, c.pairs), sized(s.extras, c.extras)
	for _, stream := range [...][]byte{d.symbols, s.heads, s.lengths, s.extras} {
		n, err := d.huffman.Decode(stream, src[offset:])
		if offset += n; err != nil {
			return offset, err
		}
	}
	s.lowBits = src[offset:]
	d.meanings.prepare(c.symbols + c.pairs)
	return offset, nil
}

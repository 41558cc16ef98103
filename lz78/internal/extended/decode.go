package extended

import (
	"encoding/binary"
	"io"

	"lz78fs/huffman/lanes"
)

// wide is the most bytes that the inner loops move at a time, and so the most
// that they touch past what they need.
const wide = 64

// A Decoder reads blocks. The zero value is ready.
type Decoder struct {
	huffman lanes.Decoder
	symbols []byte // with wide bytes of spare capacity
	streams streams
	pairs   []pair
	phrases phrases
}

// Decode fills dst, of at most MaxBlockSize bytes, from the block src. With an
// error, it returns the offset of the part of src that it was reading.
func (d *Decoder) Decode(dst, src []byte) (offset int, err error) {
	if offset, err = d.readStreams(src, len(dst)); err != nil {
		return offset, err
	}
	if err = d.makeDictionary(len(dst)); err != nil {
		return offset, err
	}
	return offset, d.expand(dst)
}

// makeDictionary joins the streams into pairs, and lists the phrases that they can name.
func (d *Decoder) makeDictionary(plainLen int) error {
	p := &d.phrases
	d.pairs = sized(d.pairs, len(d.streams.heads))
	p.slots = sized(p.slots, len(d.symbols))
	for {
		clear(p.slots)
		inRuns, err := d.streams.join(d.pairs, p.slots, plainLen)
		if err != nil || inRuns == 0 {
			return err
		}
		if !p.guessed {
			p.countRoom(d.symbols[:inRuns])
		}
		if p.list(d.symbols[:inRuns]) {
			return nil
		}
		p.guessed = false // counted room cannot fail
	}
}

// readStreams decodes all but the low bits, and returns their offset.
func (d *Decoder) readStreams(src []byte, plainLen int) (offset int, err error) {
	var counts [3]int
	for i := range counts {
		const maxCountLen = 3
		field := src[offset:min(offset+maxCountLen, len(src))]
		count, n := binary.Uvarint(field)
		if n == 0 && len(field) < maxCountLen {
			return offset, io.ErrUnexpectedEOF
		}
		if n == 0 || count > uint64(plainLen) {
			return offset, errCounts
		}
		counts[i], offset = int(count), offset+n
	}
	symbols, pairs, extras := counts[0], counts[1], counts[2]
	if pairs > symbols || symbols+pairs > plainLen {
		return 0, errCounts
	}

	s := &d.streams
	d.symbols = sized(d.symbols, symbols+wide)[:symbols]
	s.heads, s.lengths, s.extras = sized(s.heads, pairs), sized(s.lengths, pairs), sized(s.extras, extras)
	for i, stream := range [...][]byte{d.symbols, s.heads, s.lengths, s.extras} {
		n, err := d.huffman.Decode(stream, src[offset:])
		if err != nil {
			return offset, err
		}
		if offset += n; i == 0 {
			d.phrases.guessRoom(symbols, d.huffman.CodeLengths())
		}
	}
	s.lowBits = src[offset:]
	return offset, nil
}

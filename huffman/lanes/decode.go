package lanes

import (
	"encoding/binary"
	"io"
	"slices"
)

// A Decoder reads streams. The zero value is ready.
// It is not safe for concurrent use.
type Decoder struct {
	code  sortedCode
	table table
}

// A table tells which code the next bits start with.
type table struct {
	entries [codeSpace]uint16 // symbol<<8 | length
	mask    uint64            // of as many bits as the longest code has
}

// cursors holds each lane's bit offset.
type cursors [laneCount]uint

// Decode fills dst from the stream that src starts with, and returns that
// stream's length, or with an error the offset of the piece at fault. If src
// ends too soon, the error is [io.ErrUnexpectedEOF].
func (d *Decoder) Decode(dst, src []byte) (n int, err error) {
	for piece := range slices.Chunk(dst, pieceLen) {
		used, err := d.decodePiece(piece, src[n:])
		if err != nil {
			return n, err
		}
		n += used
	}
	return n, nil
}

func (d *Decoder) decodePiece(dst, src []byte) (n int, err error) {
	switch {
	case len(src) < 2, src[0] == formStored && len(src) <= len(dst):
		return 0, io.ErrUnexpectedEOF
	case src[0] == formStored:
		return 1 + copy(dst, src[1:]), nil
	case src[0] == formRepeated:
		dst[0] = src[1]
		for filled := 1; filled < len(dst); filled *= 2 {
			copy(dst[filled:], dst[:filled])
		}
		return 2, nil
	case src[0]&formCoded == 0:
		return 0, errForm
	}
	r := bitReader{src: src, bit: 1}
	if err = d.decodeCoded(dst, &r); r.overrun() {
		return 0, io.ErrUnexpectedEOF
	}
	return int(r.bit / 8), err
}

func (d *Decoder) decodeCoded(dst []byte, r *bitReader) error {
	if !d.code.read(r) {
		return errTable
	}
	d.table.build(&d.code)
	lanes, sizeWidth := lanesFor(len(dst)), laneSizeWidth(len(dst))
	starts := cursors{r.bit + uint(lanes-1)*sizeWidth}
	for lane := 1; lane < lanes; lane++ {
		starts[lane] = starts[lane-1] + r.read(sizeWidth)
	}
	at := starts
	if lanes == laneCount {
		dst = d.table.readInStep(&at, dst, r.src)
	}
	for lane := range lanes {
		at[lane] = d.table.readLane(at[lane], dst[min(lane, len(dst)):], r.src, lanes)
	}
	r.bit = at[lanes-1]
	if padding := r.read(-r.bit & 7); padding != 0 {
		return errLaneEnd
	}
	for lane := range lanes - 1 {
		if at[lane] != starts[lane+1] {
			return errLaneEnd
		}
	}
	return nil
}

// build doubles the table for each further bit, so that each code is entered once.
func (t *table) build(c *sortedCode) {
	size, space := 1, uint16(0)
	for length := 1; space < codeSpace; length++ {
		size += copy(t.entries[size:], t.entries[:size])
		share := shares[length]
		for _, symbol := range c.byLength[length][:c.perLength[length]] {
			t.entries[wire(space)%codeSpace] = uint16(symbol)<<8 | uint16(length)
			space += share
		}
	}
	t.mask = uint64(size - 1)
}

// readInStep decodes whole rounds while no lane can reach the end of src, and returns the rest of dst.
func (t *table) readInStep(at *cursors, dst, src []byte) []byte {
	for {
		room := len(src) - int(max(at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7])>>3)
		rounds := min(len(dst)/roundLen, room/8)
		if rounds <= 0 {
			return dst
		}
		readRounds(t, at, dst[:rounds*roundLen], src)
		dst = dst[rounds*roundLen:]
	}
}

// readLane decodes the first byte of dst and every stride-th after it.
func (t *table) readLane(bit uint, dst, src []byte, stride int) uint {
	for i := 0; i < len(dst); {
		word := peek(src, bit)
		for end := min(len(dst), i+codesPerWord*stride); i < end; i += stride {
			entry := t.entries[word&t.mask%codeSpace]
			dst[i] = byte(entry >> 8)
			word >>= entry & 63
			bit += uint(entry & 63)
		}
	}
	return bit
}

// readRoundsPortable fills dst, which is one or more whole rounds. For each of
// them, src must have 8 bytes after each lane's cursor.
func readRoundsPortable(t *table, at *cursors, dst, src []byte) {
	mask := t.mask % codeSpace
	for ; len(dst) >= roundLen; dst = dst[roundLen:] {
		round := (*[roundLen]byte)(dst)
		for lane := range laneCount {
			bit := at[lane]
			word := binary.LittleEndian.Uint64(src[bit>>3:bit>>3+8]) >> (bit & 7)
			a := t.entries[word&mask]
			word >>= a & 63
			b := t.entries[word&mask]
			word >>= b & 63
			c := t.entries[word&mask]
			word >>= c & 63
			d := t.entries[word&mask]
			e := t.entries[word>>(d&63)&mask]
			round[lane], round[lane+8], round[lane+16] = byte(a>>8), byte(b>>8), byte(c>>8)
			round[lane+24], round[lane+32] = byte(d>>8), byte(e>>8)
			at[lane] = bit + uint(byte(a+b+c+d+e))
		}
	}
}

package huffman

import "encoding/binary"

// dumpLenBytes is the size of the field that starts a block.
const dumpLenBytes = 2

// EncodedLen returns the exact length of the block for input with these counts
// of each byte, whose sum must be below 1<<56.
func EncodedLen(counts *[256]uint64) int64 {
	var t tree
	t.build(counts)
	return t.blockLen(counts)
}

func (t *tree) blockLen(counts *[symbolCount]uint64) int64 {
	return int64(dumpLenBytes+t.dumpLen()) + t.codedLen(counts)
}

// An Encoder makes blocks, reusing its tables. The zero value is ready.
// It is not safe for concurrent use.
type Encoder struct {
	tree  tree
	codes codebook
}

// Encode writes the block for src to dst[:n].
// If it would not fit, ok is false and dst is untouched.
func (e *Encoder) Encode(dst, src []byte) (n int, ok bool) {
	var counts [symbolCount]uint64
	Count(&counts, src)
	e.tree.build(&counts)
	size := e.tree.blockLen(&counts)
	if size > int64(len(dst)) {
		return 0, false
	}
	dst = dst[:size]
	head := binary.LittleEndian.AppendUint16(dst[:0], uint16(e.tree.dumpLen()))
	head = e.tree.appendDump(head, e.tree.root())
	e.codes.build(&e.tree)
	w, ok := e.codes.encode(bitWriter{offset: len(head)}, dst, src)
	return w.finish(dst), ok
}

// A Decoder reads blocks, reusing its tables. The zero value is ready.
// It is not safe for concurrent use.
type Decoder struct {
	table   table
	scratch laneScratch
}

// Decode fills dst, which must have the plain length, from the block src. A block
// that is invalid, too short, or has bytes to spare gives a [*CorruptError].
func (d *Decoder) Decode(dst, src []byte) error {
	if len(src) < dumpLenBytes {
		return &CorruptError{int64(len(src)), faultTruncated}
	}
	codesStart := dumpLenBytes + int(binary.LittleEndian.Uint16(src))
	if len(src) < codesStart {
		return &CorruptError{int64(len(src)), faultTruncated}
	}
	if err := d.table.tree.parse(src[dumpLenBytes:codesStart], dumpLenBytes); err != nil {
		return err
	}
	d.table.build()
	n, end := d.table.decode(dst, src, 8*codesStart, &d.scratch)
	if n < len(dst) {
		return &CorruptError{int64(len(src)), faultTruncated}
	}
	if used := (end + 7) / 8; used < len(src) {
		return &CorruptError{int64(used), faultTooLong}
	}
	return nil
}

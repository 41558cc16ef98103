package huffman

import "io"

// A Reader decodes a classic file in bounded memory. It may read some way past
// the last code, and ignores what it finds there. Invalid input gives a
// [*CorruptError], after the bytes that precede the fault.
type Reader struct {
	Header Header

	left  int64 // plain bytes still to come
	table table
	codes codeReader
}

// NewReader reads the header and tree of a classic file from r.
func NewReader(r io.Reader) (*Reader, error) {
	var p preamble
	if err := p.read(r); err != nil {
		return nil, err
	}
	reader := &Reader{Header: p.header, left: p.plainSize, table: table{tree: p.tree}}
	reader.table.build()
	reader.codes.reset(r, 8*p.length())
	return reader, nil
}

// Read decodes into p, and may overwrite all of it.
func (r *Reader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	n, err := r.codes.read(&r.table, p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	return n, err
}

// A codeReader buffers the coded bits of a file.
type codeReader struct {
	src     io.Reader
	err     error // from src, held back until more bits are needed
	base    int64 // the file offset of buf[0]
	bit     int   // the offset in buf of the next code
	filled  int
	buf     [64 << 10]byte
	scratch laneScratch
}

// reset starts at a bit offset of a file. The next byte of src holds that bit.
func (c *codeReader) reset(src io.Reader, bit int64) {
	c.src, c.err, c.base, c.bit, c.filled = src, nil, bit/8, int(bit%8), 0
}

// offset is the bit offset in the file of the next code.
func (c *codeReader) offset() int64 { return 8*c.base + int64(c.bit) }

// read fills dst, or fails.
func (c *codeReader) read(t *table, dst []byte) (n int, err error) {
	for {
		decoded, end := t.decode(dst[n:], c.buf[:c.filled], c.bit, &c.scratch)
		if n, c.bit = n+decoded, end; n == len(dst) {
			return n, nil
		}
		if c.err != nil {
			return n, readFailure(c.err, c.base+int64(c.filled))
		}
		used := c.bit / 8
		kept := copy(c.buf[:], c.buf[used:c.filled])
		added, err := io.ReadAtLeast(c.src, c.buf[kept:], 1)
		c.err, c.base, c.bit, c.filled = err, c.base+int64(used), c.bit%8, kept+added
	}
}

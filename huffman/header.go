package huffman

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// The magic numbers of the editions of the classic file, which differ in nothing else.
const (
	Magic         = 0xBEEFBBAD
	MagicEarlier  = 0xBEEFD00D
	MagicEarliest = 0xDEADBEEF
)

const (
	modeOffset      = 4
	dumpLenOffset   = 6
	plainSizeOffset = 8
	headerBytes     = 16
)

// A Header is the part of a classic file's header that does not follow from its content.
type Header struct {
	Magic uint32
	Mode  uint16 // the low bits of the plain file's st_mode
}

// IsClassic reports whether head, the first four or more bytes of a file,
// starts with the magic number of a classic Huffman file.
func IsClassic(head []byte) bool {
	return len(head) >= modeOffset && isMagic(binary.LittleEndian.Uint32(head))
}

func isMagic(magic uint32) bool {
	return magic == Magic || magic == MagicEarlier || magic == MagicEarliest
}

// A preamble is all that comes before the coded bits of a classic file.
type preamble struct {
	header    Header
	plainSize int64
	tree      tree
}

func (p *preamble) length() int64 { return int64(headerBytes + p.tree.dumpLen()) }

func (p *preamble) marshal() []byte {
	raw := binary.LittleEndian.AppendUint32(nil, p.header.Magic)
	raw = binary.LittleEndian.AppendUint16(raw, p.header.Mode)
	raw = binary.LittleEndian.AppendUint16(raw, uint16(p.tree.dumpLen()))
	raw = binary.LittleEndian.AppendUint64(raw, uint64(p.plainSize))
	return p.tree.appendDump(raw, p.tree.root())
}

// read takes the preamble from r, and nothing after it.
func (p *preamble) read(r io.Reader) error {
	raw := make([]byte, headerBytes+maxDumpBytes)
	n, err := io.ReadFull(r, raw[:headerBytes])
	if n >= modeOffset && !IsClassic(raw) {
		return &CorruptError{0, faultMagic}
	}
	if err != nil {
		return readFailure(err, int64(n))
	}
	p.header = Header{binary.LittleEndian.Uint32(raw), binary.LittleEndian.Uint16(raw[modeOffset:])}
	dumpLen := binary.LittleEndian.Uint16(raw[dumpLenOffset:])
	if dumpLen > maxDumpBytes {
		return &CorruptError{dumpLenOffset, faultTree}
	}
	plainSize := binary.LittleEndian.Uint64(raw[plainSizeOffset:])
	if plainSize > math.MaxInt64 {
		return &CorruptError{plainSizeOffset, faultSize}
	}
	p.plainSize = int64(plainSize)

	dump := raw[headerBytes:][:dumpLen]
	if n, err := io.ReadFull(r, dump); err != nil {
		return readFailure(err, int64(headerBytes+n))
	}
	return p.tree.parse(dump, headerBytes)
}

// readFailure turns an end of input at offset into a CorruptError.
func readFailure(err error, offset int64) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return &CorruptError{offset, faultTruncated}
	}
	return err
}

package lz78

import (
	"encoding/binary"
	"errors"
	"io"
)

// The magic numbers of the two editions of the classic file, which differ in nothing else.
const (
	Magic      = 0x8BADBEEF
	MagicLater = 0xBAADBAAC
)

const headerBytes = 8

// A Header is the start of a classic file.
type Header struct {
	Magic uint32
	Mode  uint16 // the low bits of the plain file's st_mode
}

// IsClassic reports whether head, the first four or more bytes of a file,
// starts with the magic number of a classic LZ78 file.
func IsClassic(head []byte) bool {
	if len(head) < 4 {
		return false
	}
	magic := binary.LittleEndian.Uint32(head)
	return magic == Magic || magic == MagicLater
}

func (h Header) marshal() []byte {
	raw := make([]byte, headerBytes)
	binary.LittleEndian.PutUint32(raw, h.Magic)
	binary.LittleEndian.PutUint16(raw[4:], h.Mode)
	return raw
}

func readHeader(r io.Reader) (Header, error) {
	raw, err := readUpTo(r, make([]byte, headerBytes))
	switch {
	case err != nil:
		return Header{}, err
	case len(raw) >= 4 && !IsClassic(raw):
		return Header{}, &CorruptError{0, faultMagic}
	case len(raw) < headerBytes:
		return Header{}, &CorruptError{int64(len(raw)), faultTruncated}
	}
	return Header{binary.LittleEndian.Uint32(raw), binary.LittleEndian.Uint16(raw[4:])}, nil
}

// readUpTo fills buf, or as much of it as r has left.
func readUpTo(r io.Reader, buf []byte) ([]byte, error) {
	n, err := io.ReadFull(r, buf)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return buf[:n], err
}

// segmentOffset is where the numbered segment starts in a classic file.
func segmentOffset(number int) int64 { return headerBytes + int64(number)*segmentBytes }

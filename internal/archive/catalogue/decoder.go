package catalogue

import (
	"encoding/binary"
	"math/bits"
)

var le = binary.LittleEndian

// decoder takes fields from untrusted bytes. One that is out of bounds sets failed, and reads as zero.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) uvarint(limit int) int {
	value, n := binary.Uvarint(d.rest)
	if n <= 0 || value > uint64(limit) {
		d.failed = true
		return 0
	}
	d.rest = d.rest[n:]
	return int(value)
}

func (d *decoder) bytes(n int) []byte {
	if n > len(d.rest) {
		d.failed = true
		return nil
	}
	field := d.rest[:n:n]
	d.rest = d.rest[n:]
	return field
}

func uvarintSize[T int | uint64](value T) int { return (bits.Len64(uint64(value)|1) + 6) / 7 }

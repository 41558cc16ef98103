package archive

import (
	"encoding/binary"
	"fmt"

	"golang.org/x/sys/unix"
)

// ErrDamaged reports a record or a marker that no lz78fs can have written.
var ErrDamaged = fmt.Errorf("the archive is damaged: %w", unix.EIO)

// encoder builds a record's value.
type encoder []byte

func (e *encoder) number(n uint64) { *e = binary.AppendUvarint(*e, n) }
func (e *encoder) signed(n int64)  { *e = binary.AppendVarint(*e, n) }

func (e *encoder) text(s string) {
	e.number(uint64(len(s)))
	*e = append(*e, s...)
}

func (e *encoder) time(t unix.Timespec) {
	e.signed(t.Sec)
	e.number(uint64(t.Nsec))
}

// decoder reads one. After a field that is cut short or out of range it gives zeros, and err fails.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) require(ok bool) {
	if !ok {
		d.rest, d.failed = nil, true
	}
}

func (d *decoder) number(limit uint64) uint64 {
	n, length := binary.Uvarint(d.rest)
	if d.require(length > 0 && n <= limit); d.failed {
		return 0
	}
	d.rest = d.rest[length:]
	return n
}

func (d *decoder) signed() int64 {
	n, length := binary.Varint(d.rest)
	if d.require(length > 0); d.failed {
		return 0
	}
	d.rest = d.rest[length:]
	return n
}

func (d *decoder) text(limit int) string {
	length := int(d.number(uint64(limit)))
	if d.require(length <= len(d.rest)); d.failed {
		return ""
	}
	s := string(d.rest[:length])
	d.rest = d.rest[length:]
	return s
}

func (d *decoder) time() unix.Timespec {
	return unix.Timespec{Sec: d.signed(), Nsec: int64(d.number(999_999_999))}
}

func (d *decoder) err(what string) error {
	if d.failed || len(d.rest) > 0 {
		return fmt.Errorf("%w: %s holds impossible values", ErrDamaged, what)
	}
	return nil
}

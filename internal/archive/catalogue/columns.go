package catalogue

import "encoding/binary"

// A page stores its values by columns. Any value can be read as some varints, its fields, and then a tail. Column c has
// field c of each value that has one. In records of varints that brings equal fields into runs, and lets a column of
// rising numbers hold only their differences.

// maxFields is how many fields a value may have before its tail.
const maxFields = 24

// pageEncoder keeps its buffers from page to page.
type pageEncoder struct {
	columns                    [maxFields][]uint64
	deltas                     []uint64
	tailLengths, tails, stored []byte
}

// split appends value's fields to their columns. A varint that is longer than it need be starts the tail.
func (e *pageEncoder) split(value []byte) (fields int, tail []byte) {
	for ; fields < maxFields; fields++ {
		field, n := binary.Uvarint(value)
		if n <= 0 || n > 1 && value[n-1] == 0 {
			break
		}
		e.columns[fields], value = append(e.columns[fields], field), value[n:]
	}
	return fields, value
}

func zigzag(n uint64) uint64   { return n<<1 ^ uint64(int64(n)>>63) }
func unzigzag(n uint64) uint64 { return n>>1 ^ -(n & 1) }

// cost guesses what the codec leaves of a column: nothing of a repeat.
func cost(column []uint64) (bytes int) {
	for i := 1; i < len(column); i++ {
		if column[i] != column[i-1] {
			bytes += uvarintSize(column[i])
		}
	}
	return bytes
}

// storeColumn returns the column's head: twice its length, plus 1 if it holds differences.
func (e *pageEncoder) storeColumn(column []uint64) (head uint64) {
	if plainCost := cost(column); plainCost > 0 {
		e.deltas = append(e.deltas[:0], zigzag(column[0]))
		for i, field := range column[1:] {
			e.deltas = append(e.deltas, zigzag(field-column[i]))
		}
		// Differences hide the repeats of values that are not neighbours, so they must be clearly shorter.
		if cost(e.deltas) < plainCost*3/4 {
			column, head = e.deltas, 1
		}
	}
	stored := e.stored
	for _, field := range column {
		stored = binary.AppendUvarint(stored, field)
	}
	head += 2 * uint64(len(stored)-len(e.stored))
	e.stored = stored
	return head
}

func (e *pageEncoder) appendValues(b []byte, records []Record) []byte {
	e.tailLengths, e.tails, e.stored = e.tailLengths[:0], e.tails[:0], e.stored[:0]
	for _, r := range records {
		fields, tail := e.split(r.Value)
		b = append(b, byte(fields))
		e.tailLengths, e.tails = binary.AppendUvarint(e.tailLengths, uint64(len(tail))), append(e.tails, tail...)
	}
	b = append(b, e.tailLengths...)
	for c, column := range e.columns {
		if len(column) > 0 {
			b, e.columns[c] = binary.AppendUvarint(b, e.storeColumn(column)), column[:0]
		}
	}
	return append(append(b, e.stored...), e.tails...)
}

type columnReader struct {
	stored   []byte
	at       int
	isDelta  bool
	previous uint64
}

func (c *columnReader) next() (field uint64, ok bool) {
	field, n := binary.Uvarint(c.stored[c.at:])
	if c.isDelta {
		field = c.previous + unzigzag(field)
	}
	c.at, c.previous = c.at+n, field
	return field, n > 0
}

// parseValues reports whether the values are all there, and take the rest of the page.
func (p *page) parseValues(d *decoder) bool {
	fields, width := d.bytes(p.count()), 0
	tailLengths := make([]int, len(fields))
	for i, count := range fields {
		tailLengths[i], width = d.uvarint(MaxValue), max(width, int(count))
	}
	if d.failed || width > maxFields {
		return false
	}
	heads, columns := make([]int, width), make([]columnReader, width)
	for c := range heads {
		heads[c] = d.uvarint(2 * maxPage)
	}
	values := make([]byte, 0, len(d.rest)+8*len(fields))
	for c, head := range heads {
		columns[c] = columnReader{stored: d.bytes(head >> 1), isDelta: head&1 != 0}
	}
	for i, count := range fields {
		for c := range columns[:count] {
			field, ok := columns[c].next()
			if !ok {
				return false
			}
			values = binary.AppendUvarint(values, field)
		}
		values = append(values, d.bytes(tailLengths[i])...)
		p.starts[i+1].value = uint32(len(values))
		if length := p.starts[i+1].value - p.starts[i].value; length > MaxValue || p.level > 0 && length != refSize {
			return false
		}
	}
	for _, column := range columns {
		d.failed = d.failed || column.at < len(column.stored)
	}
	p.values = values
	return !d.failed && len(d.rest) == 0
}

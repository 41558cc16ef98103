package catalogue

import "encoding/binary"

// A page stores its values by columns. Any value can be read as some varints, its fields, and then a tail. Column c has
// field c of each value that has one. In records of varints that brings equal fields into runs, and lets a column of
// rising numbers hold only their differences.

// maxFields is how many fields a value may have before its tail.
const maxFields = 24

// splitValue appends value's fields to their columns. A varint that is longer than it need be starts the tail.
func splitValue(value []byte, columns *[maxFields][]uint64) (fields int, tail []byte) {
	for ; fields < maxFields; fields++ {
		field, n := binary.Uvarint(value)
		if n <= 0 || n > 1 && value[n-1] == 0 {
			break
		}
		columns[fields], value = append(columns[fields], field), value[n:]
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

// appendColumn returns 1 for isDelta if it has stored differences.
func appendColumn(b []byte, column []uint64) (_ []byte, isDelta int) {
	deltas, previous := make([]uint64, len(column)), uint64(0)
	for i, field := range column {
		deltas[i], previous = zigzag(field-previous), field
	}
	// Differences hide the repeats of values that are not neighbours, so they must be clearly shorter.
	if cost(deltas) < cost(column)*3/4 {
		column, isDelta = deltas, 1
	}
	for _, field := range column {
		b = binary.AppendUvarint(b, field)
	}
	return b, isDelta
}

func appendValues(b []byte, records []Record) []byte {
	var columns [maxFields][]uint64
	var tailLengths, tails, stored []byte
	for _, r := range records {
		fields, tail := splitValue(r.Value, &columns)
		b, tailLengths, tails = append(b, byte(fields)), binary.AppendUvarint(tailLengths, uint64(len(tail))), append(tails, tail...)
	}
	b = append(b, tailLengths...)
	for _, column := range columns {
		if len(column) > 0 {
			longer, isDelta := appendColumn(stored, column)
			b, stored = binary.AppendUvarint(b, uint64((len(longer)-len(stored))<<1|isDelta)), longer
		}
	}
	return append(append(b, stored...), tails...)
}

type columnReader struct {
	rest     []byte
	isDelta  bool
	previous uint64
}

func (c *columnReader) next() (field uint64, ok bool) {
	field, n := binary.Uvarint(c.rest)
	if c.isDelta {
		field = c.previous + unzigzag(field)
	}
	c.rest, c.previous = c.rest[max(n, 0):], field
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
		columns[c] = columnReader{rest: d.bytes(head >> 1), isDelta: head&1 != 0}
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
		d.failed = d.failed || len(column.rest) > 0
	}
	p.values = values
	return !d.failed && len(d.rest) == 0
}

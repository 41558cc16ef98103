package catalogue

// Values are stored by columns: the first field of each, then the second of each that has one, and so on.
// A field ends as a varint does, with a byte below 0x80, or with its value. Any bytes can be cut up so,
// and in records of varints it brings equal fields into runs.

// columns is how many fields are set apart. What remains of each value follows them in one piece.
const columns = 24

// fieldLength measures the field that starts b, which is at most limit bytes long.
func fieldLength(b []byte, limit, column int) int {
	if column < columns {
		for i, c := range b[:limit] {
			if c < 0x80 {
				return i + 1
			}
		}
	}
	return limit
}

func appendValues(b []byte, records []Record) []byte {
	done := make([]int, len(records))
	for column := range columns + 1 {
		for i, r := range records {
			rest := r.Value[done[i]:]
			n := fieldLength(rest, len(rest), column)
			b = append(b, rest[:n]...)
			done[i] += n
		}
	}
	return b
}

// parseValues puts each value together again. stored is as long as all of them.
func parseValues(stored []byte, starts []position) []byte {
	type gap struct{ from, to uint32 }
	values, gaps := make([]byte, len(stored)), make([]gap, len(starts)-1)
	for i := range gaps {
		gaps[i] = gap{starts[i].value, starts[i+1].value}
	}
	next := 0
	for column := 0; column < columns && len(gaps) > 0; column++ {
		open := gaps[:0]
		for _, g := range gaps {
			for more := true; more && g.from < g.to; g.from, next = g.from+1, next+1 {
				values[g.from], more = stored[next], stored[next] >= 0x80
			}
			if g.from < g.to {
				open = append(open, g)
			}
		}
		gaps = open
	}
	for _, g := range gaps {
		next += copy(values[g.from:g.to], stored[next:])
	}
	return values
}

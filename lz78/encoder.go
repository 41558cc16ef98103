package lz78

import "sort"

// An Encoder turns blocks into pair streams, reusing its tables. The zero value
// is ready. It is large, and not safe for concurrent use.
type Encoder struct {
	dict dictionary
}

// Encode writes the pair stream of src, with STOP and without a file header, to
// dst[:n]. It gives up, with ok false, as soon as the stream cannot fit in dst.
// A dst of [MaxEncodedLen] bytes is always enough.
func (e *Encoder) Encode(dst, src []byte) (n int, ok bool) {
	d := &e.dict
	for {
		limit := firstCode + pairsThatFit(len(dst)-n)
		d.reset(len(src))
		src = d.parseLast(src, limit)
		if !d.full() {
			if d.next == limit {
				return 0, false
			}
			d.stop()
			return n + pack(dst[n:], d.segment()), true
		}
		n += pack(dst[n:], d.segment())
	}
}

// pairsThatFit is how many pairs of one segment fit in room bytes.
func pairsThatFit(room int) int {
	return sort.Search(min(room, segmentPairs), func(count int) bool { return packedLen(count+1) > room })
}

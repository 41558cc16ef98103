package huffman

import "encoding/binary"

// roundBytes is the room that four lookups need: each stores four bytes, of
// which up to entrySymbols count.
const roundBytes = 16

// A lane decodes one stretch of codes.
type lane struct {
	out []byte
	n   int // symbols in out
	bit int // the offset of the next code
	end int // the lane stops at or soon after this offset
}

// runLanes advances each lane to its end, or to near the end of src or of its
// out. They take turns, so that the processor overlaps their chains of lookups.
func (t *table) runLanes(lanes []lane, src []byte) {
	for busy := true; busy; {
		busy = false
		for i := range lanes {
			l := &lanes[i]
			n, at := l.n, l.bit>>3
			if l.bit >= l.end || n+roundBytes > len(l.out) || at+8 > len(src) {
				continue
			}
			busy = true
			word := binary.LittleEndian.Uint64(src[at:at+8:at+8]) >> (l.bit & 7)
			out := (*[roundBytes]byte)(l.out[n : n+roundBytes : n+roundBytes])

			// A long code's entry consumes nothing, so the later lookups repeat it.
			e := t.entries[word&lookupMask]
			binary.LittleEndian.PutUint32(out[:], uint32(e))
			word, sum := word>>e.tally().length(), e.tally()
			e = t.entries[word&lookupMask]
			binary.LittleEndian.PutUint32(out[sum.count():], uint32(e))
			word, sum = word>>e.tally().length(), sum+e.tally()
			e = t.entries[word&lookupMask]
			binary.LittleEndian.PutUint32(out[sum.count():], uint32(e))
			word, sum = word>>e.tally().length(), sum+e.tally()
			e = t.entries[word&lookupMask]
			binary.LittleEndian.PutUint32(out[sum.count():], uint32(e))
			sum += e.tally()
			l.n, l.bit = n+int(sum.count()), l.bit+int(sum.length())

			if e == 0 && !t.stepLane(l, src) {
				l.end = l.bit
			}
		}
	}
}

// stepLane decodes one symbol, if src has one and the lane has room for it.
func (t *table) stepLane(l *lane, src []byte) bool {
	symbol, end, ok := t.symbolAt(src, l.bit)
	if !ok || l.n == len(l.out) {
		return false
	}
	l.out[l.n] = symbol
	l.n, l.bit = l.n+1, end
	return true
}

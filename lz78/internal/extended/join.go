package extended

import "encoding/binary"

// A meaning is what a head says of its pair.
type meaning struct {
	first uint32 // of the numbers in its class
	width uint8  // of its low bits
	run   uint8
}

// meanings is indexed by head.
type meanings [256]meaning

// prepare suits the table to a block of that many phrases.
func (m *meanings) prepare(phrases int) {
	widths, from := lowWidthsFor(phrases), lastClass<<runBits // only that class depends on the block
	if m[from].first == 0 {
		from = 0
	}
	for head := from; head < len(m); head++ {
		class := byte(head >> runBits)
		m[head] = meaning{firstOfClass(class), widths[class], byte(head & longRun)}
	}
}

// number takes the low bits that word starts with.
func (m meaning) number(word uint32) uint32 { return m.first + word&(1<<(m.width&31)-1) }

// A cursor counts what the pairs so far have used and made.
type cursor struct {
	pair, extra, bit int
	symbol, out      int
	distance         int // how far back the last copy read: from 1 to out, once there is a pair
}

// join is the inverse of split for one pair. Past the end of the extras or the
// low bits it reads zeros, and moves the cursor on, so that the end shows the fault.
func (s *streams) join(c *cursor, meanings *meanings) (p pair) {
	m := meanings[s.heads[c.pair]]
	p.run = s.withExtra(c, m.run, longRun)
	p.length = s.withExtra(c, s.lengths[c.pair], longLength) + minLength
	p.number = m.number(paddedWord(s.lowBits, c.bit>>3) >> (c.bit & 7))
	c.bit += int(m.width)
	c.pair++
	return p
}

func (s *streams) withExtra(c *cursor, field, long byte) uint32 {
	if field < long {
		return uint32(field)
	}
	word := paddedWord(s.extras, c.extra)
	if byte(word) < longExtra {
		c.extra++
		return uint32(long) + word&0xff
	}
	c.extra += 4
	return uint32(long) + longExtra + word>>8
}

func paddedWord(p []byte, at int) (word uint32) {
	if at+4 <= len(p) {
		return binary.LittleEndian.Uint32(p[at:])
	}
	for i := len(p) - 1; i >= at; i-- {
		word = word<<8 | uint32(p[i])
	}
	return word
}

package extended

import "encoding/binary"

// wide is the most bytes that expandPairs moves at a time, and so the most that
// it touches past what it needs.
const wide = 64

// expand writes the plain bytes. expandPairs takes the common pairs, and leaves the rest to expandOne.
func (d *Decoder) expand(c *cursor, dst []byte) error {
	s := &d.streams
	if len(s.heads) > 0 {
		d.leads = sized(d.leads, len(d.symbols)+len(s.heads)+wide)
	}
	for c.pair < len(s.heads) {
		if err := d.expandOne(c, dst); err != nil {
			return err
		}
		// A pair moves on by under three bytes of low bits, and loads four.
		if end := min(len(s.heads), c.pair+(len(s.lowBits)-c.bit>>3-1)/3); c.pair < end {
			expandPairs(d, c, dst, end)
		}
	}
	if len(dst)-c.out != len(d.symbols)-c.symbol {
		return errLength
	}
	copy(dst[c.out:], d.symbols[c.symbol:])
	return nil
}

// expandOne takes any pair, and touches nothing past its end.
func (d *Decoder) expandOne(c *cursor, dst []byte) error {
	phrase := c.symbol + c.pair
	p := d.streams.join(c, &d.meanings)
	run, length := int(p.run), int(p.length)
	if run > len(d.symbols)-c.symbol || run+length > len(dst)-c.out {
		return errLength
	}
	fill(d.leads[phrase:][:run+1], uint32(c.out-phrase))
	c.out += copy(dst[c.out:], d.symbols[c.symbol:][:run])
	c.symbol += run

	source := phrase + run - int(p.number)
	if source < 0 || c.out == 0 {
		return errNumber
	}
	if p.number != resume {
		c.distance = c.out - source - int(d.leads[source])
	}
	repeat(dst[c.out-c.distance:c.out+length], c.distance)
	c.out += length
	return nil
}

func fill(leads []uint32, lead uint32) {
	for i := range leads {
		leads[i] = lead
	}
}

// repeat fills text by repeating its first period bytes.
func repeat(text []byte, period int) {
	for period < len(text) {
		period += copy(text[period:], text[:period])
	}
}

// expandPairsPortable takes the pairs from c.pair, which is not the first, up to
// end; the low bits must last that long. It stops before a pair that is at fault,
// has an extra of four bytes, or ends within wide bytes of the end of dst.
func expandPairsPortable(d *Decoder, c *cursor, dst []byte, end int) {
	const short = 16
	s, symbols := &d.streams, d.symbols[:cap(d.symbols)]
	for ; c.pair < end; c.pair++ {
		m, extra := d.meanings[s.heads[c.pair]], c.extra
		run, length := int(m.run), int(s.lengths[c.pair])+minLength
		if run == longRun {
			if extra >= len(s.extras) || s.extras[extra] == longExtra {
				return
			}
			run, extra = run+int(s.extras[extra]), extra+1
		}
		if length == longLength+minLength {
			if extra >= len(s.extras) || s.extras[extra] == longExtra {
				return
			}
			length, extra = length+int(s.extras[extra]), extra+1
		}
		bit, symbol, out := c.bit, c.symbol, c.out
		number := m.number(binary.LittleEndian.Uint32(s.lowBits[bit>>3:bit>>3+4]) >> (bit & 7))
		phrase, to := symbol+c.pair, out+run
		source := phrase + run - int(number)
		if symbol+run > len(d.symbols) || to+length+wide > len(dst) || source < 0 {
			return
		}

		lead, leads := uint32(out-phrase), (*[8]uint32)(d.leads[phrase:phrase+8])
		*leads = [8]uint32{lead, lead, lead, lead, lead, lead, lead, lead}
		*(*[short]byte)(dst[out : out+short]) = [short]byte(symbols[symbol : symbol+short])
		if run >= len(leads) {
			fill(d.leads[phrase+len(leads):phrase+run+1], lead)
			copy(dst[out:to], symbols[symbol:])
		}

		// resume finds the copy's own phrase, at no distance.
		distance := to - source - int(d.leads[source])
		if distance == 0 {
			distance = c.distance
		}
		if from := to - distance; length <= min(distance, 2*short) {
			text, target := (*[2 * short]byte)(dst[from:from+2*short]), (*[2 * short]byte)(dst[to:to+2*short])
			low, high := [short]byte(text[:short]), [short]byte(text[short:])
			*(*[short]byte)(target[:short]), *(*[short]byte)(target[short:]) = low, high
		} else {
			repeat(dst[from:to+length], distance)
		}
		c.extra, c.bit, c.symbol, c.out, c.distance = extra, bit+int(m.width), symbol+run, to+length, distance
	}
}

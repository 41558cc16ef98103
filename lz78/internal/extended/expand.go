package extended

// An expandCursor counts what the pairs so far have used and made.
type expandCursor struct {
	pair, symbol, out int
	distance          int // how far back the last copy read: from 1 to out, once there is a symbol
}

// expand writes the plain bytes. join has checked that they fill dst exactly.
func (d *Decoder) expand(dst []byte) error {
	c := expandCursor{distance: firstDistance}
	for c.pair < len(d.pairs) {
		if expandPairs(d, &c, dst); c.pair < len(d.pairs) && !d.expandOne(&c, dst) {
			return errNumber
		}
	}
	copy(dst[c.out:], d.symbols[c.symbol:])
	return nil
}

// expandOne takes any pair, and touches nothing past its end.
func (d *Decoder) expandOne(c *expandCursor, dst []byte) (ok bool) {
	p := d.pairs[c.pair]
	c.out += copy(dst[c.out:], d.symbols[c.symbol:][:p.run])
	c.symbol += int(p.run)
	if p.number != resume {
		slot := int(d.phrases.slots[c.symbol-1]) - int(p.number)
		if slot < int(d.phrases.first[d.symbols[c.symbol-1]]) {
			return false
		}
		c.distance = c.out - int(d.phrases.starts[slot])
	}
	repeat(dst[c.out-c.distance:c.out+int(p.length)], c.distance)
	c.out += int(p.length)
	c.pair++
	return true
}

// repeat fills text by repeating its first period bytes.
func repeat(text []byte, period int) {
	for period < len(text) {
		period += copy(text[period:], text[:period])
	}
}

// expandPairsPortable takes pairs until one has a bad number, or would end
// within wide bytes of the end of dst. It may write up to there.
func expandPairsPortable(d *Decoder, c *expandCursor, dst []byte) {
	const short = 16
	symbols, slots, starts := d.symbols[:cap(d.symbols)], d.phrases.slots, d.phrases.starts
	i, symbol, out, distance := c.pair, c.symbol, c.out, c.distance
	for ; i < len(d.pairs); i++ {
		p := d.pairs[i]
		run, length := int(p.run), int(p.length)
		to, context := out+run, symbol+run-1
		slot := int(slots[context]) - int(p.number)
		if to+length+wide > len(dst) || slot < int(d.phrases.first[symbols[context]]) {
			break
		}
		if named := to - int(starts[slot]); named != 0 {
			distance = named
		}
		*(*[short]byte)(dst[out : out+short]) = [short]byte(symbols[symbol : symbol+short])
		if run > short {
			copy(dst[out:to], symbols[symbol:])
		}
		if from := to - distance; length <= min(distance, 2*short) {
			source, target := (*[2 * short]byte)(dst[from:from+2*short]), (*[2 * short]byte)(dst[to:to+2*short])
			low, high := [short]byte(source[:short]), [short]byte(source[short:])
			*(*[short]byte)(target[:short]), *(*[short]byte)(target[short:]) = low, high
		} else {
			repeat(dst[from:to+length], distance)
		}
		symbol, out = context+1, to+length
	}
	*c = expandCursor{i, symbol, out, distance}
}

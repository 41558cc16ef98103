package extended

const (
	positionMask = 1<<positionBits - 1
	// resumeBias is how much shorter a resumed copy may be and still win, as it needs no number.
	resumeBias = 1
)

// A scanner parses greedily. It remembers one phrase for each hash.
type scanner struct {
	// From the top, an entry has more bits of the hash, the phrase's rank in its
	// context, and its symbol's position. So subtracting an entry from a later one
	// of the same text leaves just the number, above the distance.
	table    []uint64
	factor   uint64
	shift    uint // turns a hash into an index
	patience int
}

func (s *scanner) run(p *parse, src []byte, e *effort) {
	if len(src) > wordLen {
		tableBits := e.tableBitsFor(len(src))
		*s = scanner{sized(s.table, 1<<tableBits), e.factor(), 64 - tableBits, e.patience}
		// An empty entry is true of the first symbol, which so needs no entering.
		clear(s.table)
		p.addSymbols(src, 1)
	}
	for stint := e.patience; p.at+wordLen < len(src); stint = probeLen {
		scan(s, p, src, p.at+stint)
		p.skip(src, e.patience)
	}
	p.addSymbols(src, len(src))
}

// scanPortable parses up to the position until, which each copy moves to patience
// bytes after itself. It leaves the last word of src.
func scanPortable(s *scanner, p *parse, src []byte, until int) {
	table, symbols := s.table, p.symbols[:cap(p.symbols)]
	at, count, last := p.at, len(p.symbols), len(src)-wordLen
	for until = min(until, last); at < until; at++ {
		word := wordAt(src, at)
		hash, symbol := word*s.factor, byte(word)
		entry := hash>>24<<(2*positionBits) | uint64(p.counts[symbol])<<positionBits | uint64(at)
		slot := &table[hash>>(s.shift&63)]
		gap := entry - *slot
		*slot = entry
		p.counts[symbol]++
		symbols[count] = symbol
		count++

		known := gap>>positionBits <= maxNumber
		resumable := uint32(word^wordAt(src, at+1-p.distance)<<8)>>8 == 0
		if !known && !resumable {
			continue
		}
		length, number, distance := 0, int(gap>>positionBits), int(gap&positionMask)
		if known {
			length = matchLen(src, at, distance) - 1
		}
		if resumable {
			if resumed := matchLen(src, at+1, p.distance); resumed+resumeBias >= length {
				length, number, distance = resumed, resume, p.distance
			}
		}
		if length >= minCopy {
			p.at = at + 1
			p.addCopy(length, number, distance)
			at, until = p.at-1, min(p.at+s.patience, last)
		}
	}
	p.at, p.symbols = at, symbols[:count]
}

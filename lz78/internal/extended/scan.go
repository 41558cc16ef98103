package extended

const (
	positionMask = 1<<positionBits - 1
	tagShift     = 2 * positionBits
	// resumeBias is how much shorter a resumed copy may be and still win, as it needs no number.
	resumeBias = 2
)

// A scanner remembers one phrase for each hash, and takes the best of three
// copies: of the phrase for this position, or, after a symbol, of the phrase for
// the next position or the one that resumes.
type scanner struct {
	// From the top, an entry has more bits of the hash, the phrase's index, and its
	// position. So subtracting an entry from a later one of the same text leaves
	// just the number, above the distance.
	table []uint64
	hasher
	patience int
	lazy     bool // it looks up the next position
}

func (s *scanner) run(p *parse, src []byte, e *effort) {
	if len(src) > searchMargin {
		h := e.hasherFor(len(src))
		*s = scanner{sized(s.table, h.tableLen()), h, e.patience, e.lookahead > 0}
		// An empty entry names the first phrase, which must exist.
		clear(s.table)
		p.addSymbols(src, 1)
	}
	for stint := e.patience; p.at+searchMargin < len(src); stint = probeLen {
		scan(s, p, src, p.at+stint)
		p.skip(src, e.patience)
	}
	p.addSymbols(src, len(src))
}

// entry returns the slot for a word, and what goes there if a phrase starts with it.
func (s *scanner) entry(word uint64, phrase, at int) (slot *uint64, entry uint64) {
	return &s.table[s.index(word)], word*s.factor>>24<<tagShift + uint64(phrase)<<positionBits + uint64(at)
}

// scanPortable parses up to the position until, which each copy moves to patience
// bytes after itself. It searches no position within searchMargin of the end of src.
func scanPortable(s *scanner, p *parse, src []byte, until int) {
	symbols := p.symbols[:cap(p.symbols)]
	at, count, last := p.at, len(p.symbols), len(src)-searchMargin
	for until = min(until, last); at < until; {
		word := wordAt(src, at)
		slot, entry := s.entry(word, count+len(p.pairs), at)
		gap := entry - *slot
		*slot = entry
		symbols[count] = byte(word)
		resumable := uint32(word^wordAt(src, at-p.distance))>>8 == 0
		if gap>>tagShift != 0 && !resumable {
			at, count = at+1, count+1
			continue
		}

		length, late := knownLen(src, at, gap), 0
		nextSlot, nextEntry := s.entry(wordAt(src, at+1), count+len(p.pairs)+1, at+1)
		if nextGap := nextEntry - *nextSlot; s.lazy {
			if next := knownLen(src, at+1, nextGap); next > length {
				gap, length, late = nextGap, next, 1
			}
		}
		if resumed := matchLen(src, at+1, p.distance); resumed+resumeBias >= length {
			gap, length, late = resume<<positionBits|uint64(p.distance), resumed, 1
		}
		if length < minCopy {
			at, count = at+1, count+1
			continue
		}
		if late > 0 {
			*nextSlot = nextEntry
		}
		p.at, count = at+late, count+late
		p.addCopy(length, int(gap>>positionBits), int(gap&positionMask))
		at, until = p.at, min(p.at+s.patience, last)
	}
	p.at, p.symbols = at, symbols[:count]
}

// knownLen is the length of the copy that the gap between two entries offers.
func knownLen(src []byte, at int, gap uint64) int {
	if gap>>tagShift != 0 {
		return 0
	}
	return matchLen(src, at, int(gap&positionMask))
}

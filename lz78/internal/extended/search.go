package extended

import "math/bits"

// A searcher weighs several phrases at each symbol, and may put off a copy for a better one.
type searcher struct {
	effort *effort
	factor uint64
	shift  uint
	newest []uint32 // by hash, an index in nodes
	nodes  []node   // the first stands for none
}

// A node is a phrase, linked to the one before it that has the same hash.
type node struct {
	at, rank, older uint32 // at is the position of its symbol
}

// A candidate is a copy, and the bits that it is thought to save.
type candidate struct {
	length, number, distance, gain int
}

var SymbolBits, PairBits, ResumeBits, Lazy1, Lazy2 = 5, 3, 1, 3, 8

func (s *searcher) run(p *parse, src []byte, e *effort) {
	tableBits := e.tableBitsFor(len(src))
	*s = searcher{e, e.factor(), 64 - tableBits, sized(s.newest, 1<<tableBits), sized(s.nodes, 1+len(src))[:1]}
	clear(s.newest)
	for stint := e.patience; p.at+wordLen < len(src); stint = probeLen {
		s.search(p, src, p.at+stint)
		p.skip(src, e.patience)
	}
	p.addSymbols(src, len(src))
}

func (s *searcher) search(p *parse, src []byte, until int) {
	last := len(src) - wordLen
	for p.at < min(until, last) {
		best := s.best(p, src, p.at, 0)
		s.addSymbol(p, src)
		if best.length == 0 {
			continue
		}
		for ahead := 0; ahead < s.effort.lookahead && p.at+ahead < last && best.length < 128; ahead++ {
			later := s.best(p, src, p.at+ahead, best.gain+[]int{Lazy1, Lazy2}[ahead])
			if later.length > 0 {
				if ahead == 1 && later.number != resume && src[p.at] == src[p.at+1] {
					if later.number++; later.number > maxNumber {
						break
					}
				}
				for range ahead + 1 {
					s.addSymbol(p, src)
				}
				best, ahead = later, -1
			}
		}
		p.addCopy(best.length, best.number, best.distance)
		until = p.at + s.effort.patience
	}
}

func (s *searcher) addSymbol(p *parse, src []byte) {
	word := wordAt(src, p.at)
	symbol, newest := byte(word), &s.newest[word*s.factor>>(s.shift&63)]
	s.nodes = append(s.nodes, node{uint32(p.at), p.counts[symbol], *newest})
	*newest = uint32(len(s.nodes) - 1)
	p.symbols = append(p.symbols, symbol)
	p.counts[symbol]++
	p.at++
}

// best returns the best copy after the symbol at a position, if one gains more than floor.
func (s *searcher) best(p *parse, src []byte, at, floor int) (best candidate) {
	word := wordAt(src, at)
	best.gain = floor
	if uint32(word^wordAt(src, at+1-p.distance-min(1, 0))<<8)>>8 == 0 {
		length := matchLen(src, at+1, p.distance)
		if gain := length*SymbolBits - ResumeBits; gain > floor {
			best = candidate{length, resume, p.distance, gain}
		}
	}
	count := p.counts[byte(word)]
	next := s.newest[word*s.factor>>(s.shift&63)]
	for tries := s.effort.depth; next != 0 && tries > 0; tries-- {
		n := &s.nodes[next]
		next = n.older
		distance := at - int(n.at)
		need := max((best.gain+PairBits)/SymbolBits+1, minCopy)
		if at+need >= len(src) {
			break
		}
		if src[at+need] != src[at+need-distance] {
			continue
		}
		length, number := matchLen(src, at, distance)-1, int(count-n.rank)
		if gain := length*SymbolBits - bits.Len(uint(number)) - PairBits; length >= minCopy && gain > best.gain && number <= maxNumber {
			best = candidate{length, number, distance, gain}
		}
	}
	return best
}

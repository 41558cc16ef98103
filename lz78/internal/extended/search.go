package extended

import "math/bits"

// A searcher weighs several phrases at each position, and may put off a copy for a better one.
type searcher struct {
	*chains
	effort *effort
}

// A candidate is a copy, and the bits that it is thought to save.
type candidate struct {
	length, number, distance, gain int
}

// Rough prices in bits, which leave out what every pair costs alike.
const (
	symbolBits = 5
	namedBits  = 6 // beside the bit length of the number
	resumeBits = 3
	// goodLength is a copy too good to put off.
	goodLength = 128
)

// delayBits is what a copy must gain beyond another to be worth that many more symbols.
var delayBits = [...]int{0, 1, 4}

func (s searcher) run(p *parse, src []byte) {
	for stint := s.effort.patience; p.at+searchMargin < len(src); stint = probeLen {
		s.search(p, src, p.at+stint)
		p.skip(src, s.effort.patience)
	}
	p.addSymbols(src, len(src))
}

func (s searcher) search(p *parse, src []byte, until int) {
	last := len(src) - searchMargin
	for p.at < min(until, last) {
		best := s.best(p, src, 0, 0)
		s.enter(p, src)
		if best.length == 0 {
			p.addSymbol(src)
			continue
		}
		for ahead := 1; ahead <= s.effort.lookahead && p.at+ahead < last && best.length < goodLength; ahead++ {
			if later := s.best(p, src, ahead, best.gain+delayBits[ahead]); later.length > 0 {
				for range ahead {
					p.addSymbol(src)
					s.enter(p, src)
				}
				best, ahead = later, 0
			}
		}
		p.addCopy(best.length, best.number, best.distance)
		until = p.at + s.effort.patience
	}
}

// best returns the best copy after that many more symbols, if one gains more than floor.
func (s searcher) best(p *parse, src []byte, ahead, floor int) (best candidate) {
	at, phrase := p.at+ahead, p.phrases()+ahead
	word := wordAt(src, at)
	best.gain = floor
	if at > 0 && uint32(word^wordAt(src, at-p.distance))<<8 == 0 {
		length := matchLen(src, at, p.distance)
		if gain := length*symbolBits - resumeBits; gain > floor {
			best = candidate{length, resume, p.distance, gain}
		}
	}
	next := s.newest[s.index(word)]
	for tries := s.allowance(at); next != 0 && tries > 0; tries-- {
		n, number := &s.nodes[next-1], phrase-int(next-1)
		next = n.older
		s.followed++
		distance, cost := at-int(n.at), bits.Len(uint(number))+namedBits
		need := max((best.gain+cost)/symbolBits+1, minCopy)
		if at+need > len(src) {
			break
		}
		if src[at+need-1] != src[at+need-1-distance] {
			continue
		}
		if length := matchLen(src, at, distance); length >= need {
			best = candidate{length, number, distance, length*symbolBits - cost}
		}
	}
	return best
}

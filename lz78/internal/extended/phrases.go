package extended

import "lz78fs/huffman/lanes"

// phrases is the decoder's dictionary: where each phrase starts in the output,
// sorted by context and then by age.
type phrases struct {
	starts []uint32
	// The context c has the room starts[first[c]:first[c+1]], filled up to next[c].
	first   [256 + 1]uint32
	next    [256]uint32
	guessed bool // first holds a guess for this block
	// slots has an entry for each symbol. join makes it the length of the copy
	// after the symbol, and list the index in starts of the phrase after it.
	slots []uint32
}

// Below these numbers of symbols counting is quick, and above them guessing takes too much memory.
const minGuessed, maxGuessed = 1 << 10, 1 << 16

// guessRoom spares list a pass to count the symbols: a Huffman code seldom gives
// a symbol under half its share.
func (p *phrases) guessRoom(symbols int, codeLengths *[256]uint8) {
	p.guessed = codeLengths != nil && symbols >= minGuessed && symbols <= maxGuessed
	if !p.guessed {
		return
	}
	room := uint32(0)
	for context, length := range codeLengths {
		if length > 0 {
			room += uint32(2*symbols)>>length + 2
		}
		p.first[context+1] = room
	}
}

// countRoom gives each context exactly the room that it needs.
func (p *phrases) countRoom(symbols []byte) {
	var counts lanes.Counts
	counts.Add(symbols)
	for context, count := range &counts {
		p.first[context+1] = p.first[context] + count
	}
}

// list enters the phrase after each symbol. If a context has too little room,
// it fails, having spoilt the slots.
func (p *phrases) list(symbols []byte) (ok bool) {
	p.starts = sized(p.starts, int(p.first[256]))
	copy(p.next[:], p.first[:])
	if !listPhrases(p, symbols) {
		return false
	}
	for context, next := range &p.next {
		if next > p.first[context+1] {
			return false
		}
	}
	return true
}

// listPhrasesPortable lets a context run into the room of the next, but fails at the end of starts.
func listPhrasesPortable(p *phrases, symbols []byte) (ok bool) {
	starts, slots := p.starts, p.slots[:len(symbols)]
	position := uint32(0)
	for i, symbol := range symbols {
		slot := p.next[symbol]
		if uint(slot) >= uint(len(starts)) {
			return false
		}
		p.next[symbol] = slot + 1
		starts[slot] = position + 1
		position += 1 + slots[i]
		slots[i] = slot
	}
	return true
}

package extended

import "lz78fs/huffman/lanes"

// An Encoder makes blocks. The zero value is ready.
type Encoder struct {
	parse   parse
	scanner scanner
	chains  chains
	streams streams
	huffman lanes.Encoder
	block   []byte
}

// Encode writes the block for src, of at most MaxBlockSize bytes, to dst[:n] if
// it fits. The level is from 1 to 9.
func (e *Encoder) Encode(dst, src []byte, level int) (n int, ok bool) {
	glance := glanceAt(src)
	if glance.hopeless {
		return store(dst, src)
	}
	e.parseBlock(src, &efforts[level])
	e.block = e.appendParse(e.block[:0])
	best := e.block

	// In noise over a small alphabet, copies are found but cost more than their symbols.
	if parsed := len(e.block); len(e.parse.pairs) > 0 && parsed > glance.symbolsAlone {
		e.block = e.huffman.Append(counts{symbols: len(src)}.append(e.block), src)
		if best = e.block[:parsed]; len(e.block)-parsed < parsed {
			best = e.block[parsed:]
		}
	}
	if len(best) > len(src) {
		return store(dst, src)
	}
	if len(best) > len(dst) {
		return 0, false
	}
	return copy(dst, best), true
}

func (e *Encoder) parseBlock(src []byte, effort *effort) {
	p := &e.parse
	p.reset(len(src))
	switch effort.parser {
	case scanning:
		e.scanner.run(p, src, effort)
	case searching:
		e.chains.reset(src, effort)
		searcher{&e.chains, effort}.run(p, src)
	}
}

// store writes a block of symbols as they are.
func store(dst, src []byte) (n int, ok bool) {
	var room [3 * maxCountLen]byte
	start := counts{symbols: len(src)}.append(room[:0])
	if len(start)+lanes.StoredLen(len(src)) > len(dst) {
		return 0, false
	}
	return len(lanes.AppendStored(dst[:copy(dst, start)], src)), true
}

func (e *Encoder) appendParse(block []byte) []byte {
	p, s := &e.parse, &e.streams
	s.split(p.pairs, len(p.symbols))
	block = counts{len(p.symbols), len(p.pairs), len(s.extras)}.append(block)
	for _, stream := range [...][]byte{p.symbols, s.heads, s.lengths, s.extras} {
		block = e.huffman.Append(block, stream)
	}
	return append(block, s.lowBits...)
}

package extended

import "lz78fs/huffman/lanes"

// An Encoder makes blocks. The zero value is ready.
type Encoder struct {
	parse    parse
	scanner  scanner
	searcher searcher
	streams  streams
	huffman  lanes.Encoder
	block    []byte
}

// Encode writes the block for src, of at most MaxBlockSize bytes, to dst[:n] if
// it fits. The level is from 1 to 9.
func (e *Encoder) Encode(dst, src []byte, level int) (n int, ok bool) {
	glance := glanceAt(src)
	if glance.hopeless {
		return store(dst, src)
	}
	e.parse.reset(len(src))
	if effort := &efforts[level]; effort.depth == 0 {
		e.scanner.run(&e.parse, src, effort)
	} else {
		e.searcher.run(&e.parse, src, effort)
	}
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

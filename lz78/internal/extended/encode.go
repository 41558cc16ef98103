package extended

import (
	"encoding/binary"

	"lz78fs/huffman/lanes"
)

// An effort says how a level parses.
type effort struct {
	hashLen   uint // the bytes that select a candidate, the context included
	tableBits uint // at most
	patience  int  // the longest run that is searched at every symbol

	depth     int // the candidates that a searcher tries; 0 selects the scanner
	lookahead int // the later symbols at which a searcher looks for a better copy
}

var efforts = [...]effort{
	1: {hashLen: 7, tableBits: 12, patience: 32},
	2: {hashLen: 6, tableBits: 14, patience: 128},
	3: {hashLen: 5, tableBits: 15, patience: 256},
	4: {hashLen: 5, tableBits: 16, patience: 512, depth: 2},
	5: {hashLen: 5, tableBits: 16, patience: 512, depth: 4, lookahead: 1},
	6: {hashLen: 4, tableBits: 16, patience: 1024, depth: 8, lookahead: 1},
	7: {hashLen: 4, tableBits: 16, patience: 1024, depth: 16, lookahead: 1},
	8: {hashLen: 4, tableBits: 16, patience: 2048, depth: 32, lookahead: 2},
	9: {hashLen: 4, tableBits: 16, patience: 4096, depth: 64, lookahead: 2},
}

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
		e.block = e.appendStream(appendCounts(e.block, len(src), 0, 0), src)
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
	var room [binary.MaxVarintLen32 + 3]byte
	head := appendCounts(room[:0], len(src), 0, 0)
	if len(src) > 0 {
		head = append(head, lanes.Stored)
	}
	if len(head)+len(src) > len(dst) {
		return 0, false
	}
	return copy(dst, head) + copy(dst[len(head):], src), true
}

func (e *Encoder) appendParse(block []byte) []byte {
	p, s := &e.parse, &e.streams
	s.split(p.pairs)
	block = appendCounts(block, len(p.symbols), len(p.pairs), len(s.extras))
	block = e.huffman.Append(block, p.symbols, &p.counts)
	for _, stream := range [...][]byte{s.heads, s.lengths, s.extras} {
		block = e.appendStream(block, stream)
	}
	return append(block, s.lowBits...)
}

func appendCounts(block []byte, symbols, pairs, extras int) []byte {
	for _, count := range [...]int{symbols, pairs, extras} {
		block = binary.AppendUvarint(block, uint64(count))
	}
	return block
}

func (e *Encoder) appendStream(block, stream []byte) []byte {
	var counts lanes.Counts
	counts.Add(stream)
	return e.huffman.Append(block, stream, &counts)
}

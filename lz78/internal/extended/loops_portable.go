//go:build !amd64 || noasm

package extended

func scan(s *scanner, p *parse, src []byte, until int) { scanPortable(s, p, src, until) }

func joinPairs(s *streams, c *joinCursor, pairs []pair, gaps []uint32) {
	joinPairsPortable(s, c, pairs, gaps)
}

func listPhrases(p *phrases, symbols []byte) bool { return listPhrasesPortable(p, symbols) }

func expandPairs(d *Decoder, c *expandCursor, dst []byte) { expandPairsPortable(d, c, dst) }

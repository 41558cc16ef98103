//go:build !amd64 || noasm

package extended

func scan(s *scanner, p *parse, src []byte, until int) { scanPortable(s, p, src, until) }

func expandPairs(d *Decoder, c *cursor, dst []byte, end int) { expandPairsPortable(d, c, dst, end) }

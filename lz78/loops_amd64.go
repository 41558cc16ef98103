//go:build !noasm

package lz78

// The assembly uses only instructions that every amd64 processor has.

// parsePhrases is the twin of parsePhrasesPortable.
//
//go:noescape
func parsePhrases(d *dictionary, src []byte, limit int) int

// copyPhrases is the twin of copyPhrasesPortable. It needs c.next below end.
//
//go:noescape
func copyPhrases(s *phraseStarts, c *cursor, dst, src []byte, end, width int)

//go:build !noasm

package lz78

// The assembly uses only instructions that every amd64 processor has.

// parseWords is the twin of parseWordsPortable. It needs a word of input, and
// d.next below limit.
//
//go:noescape
func parseWords(d *dictionary, src []byte, limit int) int

// copyPhrases is the twin of copyPhrasesPortable. It needs c.next below end.
//
//go:noescape
func copyPhrases(s *phraseStarts, c *cursor, dst, src []byte, end, width int)

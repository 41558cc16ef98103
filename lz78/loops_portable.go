//go:build !amd64 || noasm

package lz78

func parsePhrases(d *dictionary, src []byte, limit int) int {
	return parsePhrasesPortable(d, src, limit)
}

func copyPhrases(s *phraseStarts, c *cursor, dst, src []byte, end, width int) {
	copyPhrasesPortable(s, c, dst, src, end, width)
}

//go:build !amd64 || noasm

package lz78

func parseWords(d *dictionary, src []byte, limit int) int {
	return parseWordsPortable(d, src, limit)
}

func copyPhrases(s *phraseStarts, c *cursor, dst, src []byte, end, width int) {
	copyPhrasesPortable(s, c, dst, src, end, width)
}

package huffman

// Count adds the number of times that each byte occurs in p to counts.
func Count(counts *[256]uint64, p []byte) {
	// With one table, each byte of a run would wait for the increment before it.
	var lanes [4][symbolCount]uint64
	for ; len(p) >= 8; p = p[8:] {
		lanes[0][p[0]]++
		lanes[1][p[1]]++
		lanes[2][p[2]]++
		lanes[3][p[3]]++
		lanes[0][p[4]]++
		lanes[1][p[5]]++
		lanes[2][p[6]]++
		lanes[3][p[7]]++
	}
	for _, symbol := range p {
		counts[symbol]++
	}
	for symbol := range counts {
		counts[symbol] += lanes[0][symbol] + lanes[1][symbol] + lanes[2][symbol] + lanes[3][symbol]
	}
}

//go:build !amd64 || noasm

package lanes

func readRounds(t *table, at *cursors, dst, src []byte) { readRoundsPortable(t, at, dst, src) }

func writeRounds(b *codebook, w *bitWriter, src []byte) int { return writeRoundsPortable(b, w, src) }

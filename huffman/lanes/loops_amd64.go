//go:build !noasm

package lanes

import "github.com/klauspost/cpuid/v2"

var useAssembly = cpuid.CPU.Supports(cpuid.BMI1, cpuid.BMI2, cpuid.LZCNT)

func readRounds(t *table, at *cursors, dst, src []byte) {
	if useAssembly {
		readRoundsBMI(t, at, dst, src)
	} else {
		readRoundsPortable(t, at, dst, src)
	}
}

func writeRounds(b *codebook, w *bitWriter, src []byte) int {
	if useAssembly {
		return writeRoundsBMI(b, w, src)
	}
	return writeRoundsPortable(b, w, src)
}

//go:noescape
func readRoundsBMI(t *table, at *cursors, dst, src []byte)

//go:noescape
func writeRoundsBMI(b *codebook, w *bitWriter, src []byte) int

//go:build !noasm

package extended

import "github.com/klauspost/cpuid/v2"

var useAssembly = cpuid.CPU.Supports(cpuid.AVX2, cpuid.BMI1, cpuid.BMI2, cpuid.LZCNT)

func scan(s *scanner, p *parse, src []byte, until int) {
	if useAssembly {
		until = scanAVX2(s, p, src, until)
	}
	scanPortable(s, p, src, until)
}

func expandPairs(d *Decoder, c *cursor, dst []byte, end int) {
	if useAssembly {
		expandPairsAVX2(d, c, dst, end)
	} else {
		expandPairsPortable(d, c, dst, end)
	}
}

// scanAVX2 stops further from the end of src than its twin, and returns until as the copies have moved it.
//
//go:noescape
func scanAVX2(s *scanner, p *parse, src []byte, until int) int

//go:noescape
func expandPairsAVX2(d *Decoder, c *cursor, dst []byte, end int)

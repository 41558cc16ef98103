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

func joinPairs(s *streams, c *joinCursor, pairs []pair, gaps []uint32) {
	if useAssembly {
		joinPairsBMI(s, c, pairs, gaps)
	} else {
		joinPairsPortable(s, c, pairs, gaps)
	}
}

func listPhrases(p *phrases, symbols []byte) bool {
	if useAssembly {
		return listPhrasesAMD64(p, symbols)
	}
	return listPhrasesPortable(p, symbols)
}

func expandPairs(d *Decoder, c *expandCursor, dst []byte) {
	if useAssembly {
		expandPairsAVX2(d, c, dst)
	} else {
		expandPairsPortable(d, c, dst)
	}
}

// scanAVX2 stops further from the end of src than its twin, and returns until as the copies have moved it.
//
//go:noescape
func scanAVX2(s *scanner, p *parse, src []byte, until int) int

//go:noescape
func joinPairsBMI(s *streams, c *joinCursor, pairs []pair, gaps []uint32)

//go:noescape
func listPhrasesAMD64(p *phrases, symbols []byte) bool

//go:noescape
func expandPairsAVX2(d *Decoder, c *expandCursor, dst []byte)

package extended

import (
	"encoding/binary"
	"math"

	"lz78fs/huffman/lanes"
)

const (
	sampleRuns   = 64
	sampleRunLen = 32
	sampleLen    = sampleRuns * sampleRunLen
	// Below this size, a sample costs more than it can save.
	minSampled = 4 * sampleLen

	// In a sample of random bytes, 1 in 228 pairs of bytes are equal, a byte and itself included.
	evenOdds = 212
)

// A glance is what a sample of a block tells.
type glance struct {
	hopeless bool // the bytes are about equally common, and no long text recurs
	// symbolsAlone is about the least that Huffman coding with no copies could take.
	symbolsAlone int
}

func glanceAt(src []byte) glance {
	if len(src) < minSampled {
		return glance{symbolsAlone: len(src)}
	}
	var sample lanes.Counts
	// An odd stride does not fall into step with records of a round size.
	stride := (len(src)-sampleRunLen)/(sampleRuns-1) - 1 | 1
	for run := range sampleRuns {
		sample.Add(src[run*stride:][:sampleRunLen])
	}
	equalPairs, sampleBits := 0, 0
	for _, count := range &sample {
		equalPairs += int(count * count)
		sampleBits += int(count) * max(log2(sampleLen)-log2(count), oneBit) // no code is shorter
	}
	return glance{
		hopeless:     equalPairs < sampleLen*sampleLen/evenOdds && !hasLongRepeat(src),
		symbolsAlone: sampleBits / sampleLen * (len(src) / 8) / oneBit,
	}
}

// oneBit is the unit of estimated sizes.
const oneBit = 64

// log2 is in units of oneBit, and up to a tenth of one too low. It reads the logarithm off a float.
func log2(n uint32) int { return int(math.Float32bits(float32(n))/(1<<23/oneBit)) - 127*oneBit }

// hasLongRepeat notes the words at one stride and looks for those at another. The
// strides meet within any repeat as long as their product, whatever its distance.
func hasLongRepeat(src []byte) bool {
	const noteStride, lookStride, slotBits = 64, 63, 11
	var seen [1 << slotBits]uint32
	hashAt := func(at int) uint64 { return binary.LittleEndian.Uint64(src[at:]) * hashFactor }
	for look, note := lookStride, 0; look+8 <= len(src); look += lookStride {
		for ; note < look; note += noteStride {
			hash := hashAt(note)
			seen[hash>>(64-slotBits)] = uint32(hash>>20) | 1
		}
		if hash := hashAt(look); seen[hash>>(64-slotBits)] == uint32(hash>>20)|1 {
			return true
		}
	}
	return false
}

package codec

import (
	"encoding/binary"
	"math"
)

const (
	sampleRuns   = 32
	sampleRunLen = 64
	sampleLen    = sampleRuns * sampleRunLen
	// A sample this size of random bytes measures 7.91 bits a byte.
	evenEntropy = 7.8
	// Text repeats hundreds of 4-byte strings in a sample; base64 about none.
	fewRepeats = 8
)

// sample is what a glance at a chunk rules out. The zero value rules out nothing.
type sample struct {
	evenBytes bool // all byte values are about as common, so Huffman cannot pay
	noRepeats bool // strings do not recur, so LZ78 cannot
}

func sampleOf(plain []byte) sample {
	if len(plain) < 2*sampleLen {
		return sample{}
	}
	var counts [256]uint16
	var seen [2048]uint32
	repeats := 0
	// An odd stride does not fall into step with records of a round size.
	stride := (len(plain)-sampleRunLen)/(sampleRuns-1) - 1 | 1
	for i := range sampleRuns {
		run := plain[i*stride:][:sampleRunLen]
		for _, b := range run {
			counts[b]++
		}
		for ; len(run) >= 4 && repeats < fewRepeats; run = run[1:] {
			gram := binary.LittleEndian.Uint32(run)
			slot := &seen[gram*0x9E3779B1>>21]
			if *slot == gram {
				repeats++
			}
			*slot = gram
		}
	}
	return sample{evenBytes: entropy(&counts) >= evenEntropy, noRepeats: repeats < fewRepeats}
}

func entropy(counts *[256]uint16) (bits float64) {
	for _, count := range counts {
		if count > 0 {
			share := float64(count) / sampleLen
			bits -= share * math.Log2(share)
		}
	}
	return bits
}

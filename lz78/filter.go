package lz78

import "math/bits"

// filterKey is any odd number with well-mixed bits.
const filterKey = 0x1E3779B97F4A7C15

// A filter is a Bloom filter for each length of tail, in one bit of its bytes.
// It may guess too long, which costs time, but never too short.
//
// The low n bytes of a word's product with filterKey depend only on the word's
// first n bytes, so one multiplication hashes all eight prefixes: the top two of
// those bytes are the index, in a part of the filter that the anchor's seed picks.
type filter [2 << 16]byte

func (f *filter) part(seed uint64) *[1 << 16]byte { return (*[1 << 16]byte)(f[seed>>48:]) }

// guess returns how many of a word's prefixes, in a row, seem to be phrases.
func (f *filter) guess(seed, product uint64) int {
	part := f.part(seed)
	short := part[uint16(product<<8)]&1 | part[uint16(product)]&2 | (part[uint16(product>>8)]&4 | part[uint16(product>>16)]&8)
	long := part[uint16(product>>24)]&16 | part[uint16(product>>32)]&32 | (part[uint16(product>>40)]&64 | part[product>>48]&128)
	return bits.TrailingZeros8(^(short | long))
}

// add records the prefix of a word that ends with its byte number last.
func (f *filter) add(seed, product uint64, last int) {
	f.part(seed)[product<<((56-8*last)&63)>>48] |= 1 << (last & 7)
}

// nextSeed returns the seed of an anchor that is one word longer.
func nextSeed(seed, product uint64) uint64 {
	sum := seed + product
	return (sum ^ sum>>32) * filterKey
}

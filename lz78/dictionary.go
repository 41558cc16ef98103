package lz78

import (
	"math/bits"
	"math/rand/v2"
)

const (
	// wordBytes is how much input one step of the parse looks at.
	wordBytes = 8
	// lengthBits is the room that a place has for a length of up to wordBytes.
	lengthBits = 4

	minChainBits = 8
	maxChainBits = 17
	// A filesystem's chunk gets fewer chains, so that the tables stay in the
	// processor's cache while the kernel copies data beside them.
	chunkBytes     = 128 << 10
	chunkChainBits = 16
)

// A dictionary holds the phrases of one segment.
//
// A trie walked byte by byte costs a mispredicted branch for every phrase. So a
// phrase is instead known by its anchor, which is its nearest ancestor with a
// length of whole words, and by the one to eight bytes after that. A filter
// guesses, without branches, how much of the next word is a phrase, and a hash
// table confirms the guess while the processor runs on to the next phrase.
//
// The table's hash is randomly keyed, so no input can be prepared to make its
// chains long. The keys have no effect on the output.
type dictionary struct {
	anchor uint16 // the phrase that the input since the last pair spells
	seed   uint64 // a hash of its bytes
	next   int    // the code of the next phrase

	rootSeed   uint64                // the seed of the empty phrase
	lengthKeys [wordBytes + 1]uint64 // odd multipliers
	chainShift uint                  // turns a hash into a chain number

	filter filter
	chains [1 << maxChainBits]uint16 // each chain's newest code, or 0
	nodes  [codeSpace]node           // by code; set below next, and all zero for code 0
	pairs  [codeSpace]pair           // by code; set below next
}

type node struct {
	tail  uint64 // the bytes after the anchor
	place uint32 // anchor<<lengthBits | the length of tail
	older uint32 // the next code of its chain, or 0
}

// reset empties the dictionary and sizes it for about inputLen bytes.
func (d *dictionary) reset(inputLen int) {
	if d.rootSeed == 0 {
		d.rootSeed = rand.Uint64() | 1
		for i := range d.lengthKeys {
			d.lengthKeys[i] = rand.Uint64() | 1
		}
	}
	chainBits := min(max(bits.Len(uint(inputLen)), minChainBits), maxChainBits)
	if inputLen <= chunkBytes {
		chainBits = min(chainBits, chunkChainBits)
	}
	d.chainShift = uint(64 - chainBits)
	clear(d.chains[:1<<chainBits])
	clear(d.filter[:])
	d.next = firstCode
	d.startPhrase()
}

func (d *dictionary) startPhrase() { d.anchor, d.seed = emptyCode, d.rootSeed }

// locate returns the key and the chain of the phrase that is the anchor and
// the first length bytes of word.
func (d *dictionary) locate(word uint64, length int) (tail uint64, place uint32, chain *uint16) {
	tail = word & tailMasks[length]
	hash := (tail ^ d.seed) * d.lengthKeys[length]
	return tail, uint32(d.anchor)<<lengthBits | uint32(length), &d.chains[hash>>(d.chainShift&63)]
}

var tailMasks = [wordBytes + 1]uint64{0, 1<<8 - 1, 1<<16 - 1, 1<<24 - 1, 1<<32 - 1, 1<<40 - 1, 1<<48 - 1, 1<<56 - 1, 1<<64 - 1}

// longest returns the longest phrase that is the anchor and at most limit bytes of word.
func (d *dictionary) longest(word uint64, limit int) (code uint16, length int) {
	for length = limit; length > 0; length-- {
		tail, place, chain := d.locate(word, length)
		for code = *chain; code != 0; code = uint16(d.nodes[code].older) {
			if n := &d.nodes[code]; n.tail == tail && n.place == place {
				return code, length
			}
		}
	}
	return d.anchor, 0
}

// step takes the start of word, of which only the first available bytes are
// input, and returns how many it took. Only the input's end may be a short word.
func (d *dictionary) step(word uint64, available int) int {
	product := word * filterKey
	code, length := d.longest(word, min(d.filter.guess(d.seed, product), available))
	if length == available {
		d.anchor, d.seed = code, nextSeed(d.seed, product)
		return length
	}
	d.filter.add(d.seed, product, length)
	tail, place, chain := d.locate(word, length+1)
	next := uint16(d.next)
	d.nodes[next], *chain = node{tail, place, uint32(*chain)}, next
	d.pairs[next] = makePair(code, byte(word>>(8*length&63)))
	d.next++
	d.startPhrase()
	return length + 1
}

func (d *dictionary) full() bool { return d.next == codeLimit }

// stop ends the stream. The dictionary must not be full.
func (d *dictionary) stop() {
	d.pairs[d.next] = makePair(stopCode, 0)
	d.next++
}

// segment returns the pairs since the last reset.
func (d *dictionary) segment() []pair { return d.pairs[firstCode:d.next] }

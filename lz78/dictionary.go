package lz78

import (
	"math/bits"
	"math/rand/v2"
)

const (
	minSlotBits = 10
	maxSlotBits = 17
	// There is one overflow chain for every 1<<slotsPerChainBits slots.
	slotsPerChainBits = 3
)

// A dictionary cuts input into the phrases of one segment.
//
// A phrase's slot is the hash of its parent's bytes plus its last byte. The
// address so depends on the input alone, and the processor can load the slots
// of a whole match at once instead of following it code by code. A slot that
// names the right parent is the right phrase, because the parent fixes the hash
// and the slot then fixes the byte.
//
// A phrase whose slot is taken goes to an overflow chain, chosen by a randomly
// keyed universal hash of its pair, so no input can be prepared to make the
// chains long. The keys have no effect on the output.
type dictionary struct {
	hash  uint64 // of the bytes of phrase match
	match uint16 // the phrase that the input since the last pair spells
	next  int    // the code of the next phrase

	slotShift  uint // turns a hash into a slot number
	chainShift uint // turns a keyed pair into a chain number
	chainKey   uint64
	symbolKeys [256]uint64

	slots  [1<<maxSlotBits + 256]slot
	pairs  [codeSpace]pair                                // by code; set below next
	chains [1 << (maxSlotBits - slotsPerChainBits)]uint16 // each chain's first code, or 0
	links  [codeSpace]uint16                              // by code: the next of its chain, or 0
}

// A slot is free while its parent is 0.
type slot struct{ parent, code uint16 }

// reset empties the dictionary and sizes it for about inputLen bytes.
func (d *dictionary) reset(inputLen int) {
	if d.chainKey == 0 {
		d.chainKey = rand.Uint64() | 1
		for i := range d.symbolKeys {
			d.symbolKeys[i] = rand.Uint64() | 1
		}
	}
	slotBits := min(max(bits.Len(uint(inputLen)), minSlotBits), maxSlotBits)
	chainBits := slotBits - slotsPerChainBits
	d.slotShift, d.chainShift = uint(64-slotBits), uint(64-chainBits)
	clear(d.slots[:1<<slotBits+256])
	clear(d.chains[:1<<chainBits])
	d.hash, d.match, d.next = 0, emptyCode, firstCode
}

// parse adds the phrases of src until next reaches limit, which is at most
// codeLimit, and returns the number of bytes that it took.
func (d *dictionary) parse(src []byte, limit int) int {
	if len(src) == 0 || d.next >= limit {
		return 0
	}
	return parsePhrases(d, src, limit)
}

// parsePhrasesPortable needs input, and next below limit.
func parsePhrasesPortable(d *dictionary, src []byte, limit int) int {
	hash, match, shift := d.hash, d.match, d.slotShift&63
	for i, symbol := range src {
		home := &d.slots[hash>>shift+uint64(symbol)]
		hash = (hash + d.symbolKeys[symbol]) * 9
		if home.parent == match {
			match = home.code
			continue
		}
		phrase, code := makePair(match, symbol), uint16(d.next)
		if home.parent == 0 {
			*home = slot{match, code}
		} else {
			chain := &d.chains[uint64(phrase)*d.chainKey>>(d.chainShift&63)]
			for match = *chain; match != 0 && d.pairs[match] != phrase; {
				match = d.links[match]
			}
			if match != 0 {
				continue
			}
			d.links[code], *chain = *chain, code
		}
		d.pairs[code] = phrase
		hash, match = 0, emptyCode
		if d.next++; d.next == limit {
			d.hash, d.match = hash, match
			return i + 1
		}
	}
	d.hash, d.match = hash, match
	return len(src)
}

// endInput turns an unfinished match into a pair, which repeats the pair of that phrase.
func (d *dictionary) endInput() {
	if d.match != emptyCode {
		d.pairs[d.next] = d.pairs[d.match]
		d.next++
		d.hash, d.match = 0, emptyCode
	}
}

func (d *dictionary) full() bool { return d.next == codeLimit }

// stop ends the stream. The dictionary must not be full.
func (d *dictionary) stop() {
	d.pairs[d.next] = makePair(stopCode, 0)
	d.next++
}

// segment returns the pairs since the last reset.
func (d *dictionary) segment() []pair { return d.pairs[firstCode:d.next] }

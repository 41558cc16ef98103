package extended

import (
	"math/bits"

	"lz78fs/huffman/lanes"
)

// An arrival is one way to reach a position: from the top, its price in units of
// oneBit, the length of its last step, and that step's index in the planner's
// copies. So the cheaper of two is the lower, and adding a step is a sum.
type arrival uint64

const (
	lengthShift = 24
	priceShift  = 36
	unreached   = ^arrival(0)
)

func priced(price int) arrival { return arrival(price) << priceShift }

func (a arrival) price() arrival { return a >> priceShift << priceShift }
func (a arrival) length() int    { return int(a&^a.price()) >> lengthShift }
func (a arrival) copyIndex() int { return int(a & (1<<lengthShift - 1)) }

// prices holds the step that each byte of a stream makes.
type prices struct {
	symbols, heads, lengths [256]arrival
}

// learn takes the prices from an earlier parse of the same block.
func (p *prices) learn(symbols []byte, s *streams) {
	learnStream(&p.symbols, symbols)
	learnStream(&p.heads, s.heads)
	learnStream(&p.lengths, s.lengths)
	const extraBits = 6
	for b := range 256 {
		p.symbols[b] += 1 << lengthShift
		p.lengths[b] += arrival(b+minLength) << lengthShift
		if p.heads[b] += priced(b >> runBits * oneBit); b&longRun == longRun {
			p.heads[b] += priced(extraBits * oneBit)
		}
	}
}

func learnStream(prices *[256]arrival, stream []byte) {
	var counts lanes.Counts
	counts.Add(stream)
	// A byte that did not occur may yet be worth using.
	total := log2(uint32(len(stream) + len(counts)/2))
	for b, count := range &counts {
		prices[b] = priced(min(max(total-log2(count+1), oneBit), 12*oneBit))
	}
}

// head is the price of a pair but for its length and its symbols.
func (p *prices) head(run, number int) arrival {
	class := bits.Len(uint(min(number+1, 1<<lastClass)|1)) - 1
	return p.heads[byte(class<<runBits|min(run, longRun))]
}

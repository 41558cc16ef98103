package huffman

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
)

// The oracle follows the format's definition bit by bit, and shares no code with the package.

// A subtree is its dump, and the code of each of its symbols as a string of 0 and 1.
type subtree struct {
	weight uint64
	dump   string
	codes  map[byte]string
}

func leaf(symbol byte, weight uint64) subtree {
	return subtree{weight, string([]byte{'L', symbol}), map[byte]string{symbol: ""}}
}

func parent(left, right subtree) subtree {
	codes := map[byte]string{}
	for bit, child := range map[string]subtree{"0": left, "1": right} {
		for symbol, code := range child.codes {
			codes[symbol] = bit + code
		}
	}
	return subtree{left.weight + right.weight, left.dump + right.dump + "I", codes}
}

func oracleTree(counts [256]uint64) subtree {
	counts[0], counts[1] = max(counts[0], 1), max(counts[1], 1)
	var queue []subtree
	for symbol, count := range counts {
		if count > 0 {
			queue = append(queue, leaf(byte(symbol), count))
		}
	}
	take := func() subtree {
		lightest := 0
		for i := range queue {
			if queue[i].weight < queue[lightest].weight {
				lightest = i
			}
		}
		taken := queue[lightest]
		queue = slices.Delete(queue, lightest, lightest+1)
		return taken
	}
	for len(queue) > 1 {
		joined := parent(take(), take())
		queue = append(queue, joined)
	}
	return queue[0]
}

func oracleCounts(plain []byte) (counts [256]uint64) {
	for _, symbol := range plain {
		counts[symbol]++
	}
	return counts
}

// payload is the dump and the coded bits.
func (s subtree) payload(plain []byte) []byte {
	out, count := []byte(s.dump), 0
	for _, symbol := range plain {
		for _, bit := range s.codes[symbol] {
			if count%8 == 0 {
				out = append(out, 0)
			}
			out[len(out)-1] |= byte(bit-'0') << (count % 8)
			count++
		}
	}
	return out
}

func (s subtree) block(plain []byte) []byte {
	return append(binary.LittleEndian.AppendUint16(nil, uint16(len(s.dump))), s.payload(plain)...)
}

func (s subtree) file(plain []byte) []byte {
	file := binary.LittleEndian.AppendUint16([]byte("\x0d\xd0\xef\xbe\xa0\x81"), uint16(len(s.dump)))
	return append(binary.LittleEndian.AppendUint64(file, uint64(len(plain))), s.payload(plain)...)
}

func oracleBlock(plain []byte) []byte { return oracleTree(oracleCounts(plain)).block(plain) }
func oracleFile(plain []byte) []byte  { return oracleTree(oracleCounts(plain)).file(plain) }

// randomTree has all 256 symbols. The higher lean is, up to 100, the deeper it is.
func randomTree(seed uint64, lean int) subtree {
	random := rand.New(rand.NewPCG(seed, 2))
	var forest []subtree
	for _, symbol := range random.Perm(256) {
		forest = append(forest, leaf(byte(symbol), 0))
	}
	for len(forest) > 1 {
		i := random.IntN(len(forest) - 1)
		if random.IntN(100) < lean {
			i = 0
		}
		forest = slices.Replace(forest, i, i+2, parent(forest[i], forest[i+1]))
	}
	return forest[0]
}

// sample returns size bytes from that many letters. With skew, high letters are rare.
func sample(seed uint64, size, letters, skew int) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	plain := make([]byte, size)
	for i := range plain {
		letter := random.IntN(letters)
		for range skew {
			letter = random.IntN(letter + 1)
		}
		plain[i] = byte(letter) + byte(seed)
	}
	return plain
}

package lz78

import (
	"math/bits"
	"math/rand/v2"
)

// The oracle follows the format's definition bit by bit, and shares no code with the package.

type bitString struct {
	bytes []byte
	count int
}

func (s *bitString) add(value, width int) {
	for i := range width {
		if s.count%8 == 0 {
			s.bytes = append(s.bytes, 0)
		}
		s.bytes[s.count/8] |= byte(value>>i&1) << (s.count % 8)
		s.count++
	}
}

// pairStream numbers and writes pairs.
type pairStream struct {
	bitString
	pairs int
}

func (s *pairStream) next() int { return 2 + s.pairs%65533 }

func (s *pairStream) addPair(code int, symbol byte) {
	s.add(code, bits.Len(uint(s.next())))
	s.add(int(symbol), 8)
	s.pairs++
}

func oracleEncode(plain []byte) []byte {
	type edge struct {
		from   int
		symbol byte
	}
	var stream pairStream
	trie, at := map[edge]int{}, 1
	for i, symbol := range plain {
		if child, known := trie[edge{at, symbol}]; known && i < len(plain)-1 {
			at = child
			continue
		}
		trie[edge{at, symbol}] = stream.next()
		stream.addPair(at, symbol)
		if at = 1; stream.next() == 2 {
			clear(trie)
		}
	}
	stream.addPair(0, 0)
	return stream.bytes
}

// oracleDecode returns the bytes before the first fault, and whether it reached STOP.
func oracleDecode(stream []byte) (plain []byte, ok bool) {
	at := 0
	take := func(width int) (value int, ok bool) {
		for i := range width {
			if at == 8*len(stream) {
				return 0, false
			}
			value |= int(stream[at/8]>>(at%8)&1) << i
			at++
		}
		return value, true
	}
	for phrases := []string{"", ""}; ; {
		code, ok := take(bits.Len(uint(len(phrases))))
		if !ok || code == 0 || code >= len(phrases) {
			return plain, ok && code == 0
		}
		symbol, ok := take(8)
		if !ok {
			return plain, false
		}
		phrase := phrases[code] + string([]byte{byte(symbol)})
		plain = append(plain, phrase...)
		if phrases = append(phrases, phrase); len(phrases) == 65535 {
			phrases = phrases[:2]
		}
	}
}

// sample returns size bytes from an alphabet of that many letters, in runs of up to maxRun.
func sample(seed uint64, size, letters, maxRun int) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	plain := make([]byte, 0, size)
	for len(plain) < size {
		letter := byte(random.IntN(letters))
		for range min(1+random.IntN(maxRun), size-len(plain)) {
			plain = append(plain, letter)
		}
	}
	return plain
}

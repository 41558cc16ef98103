package extended

import (
	"math/bits"
	"slices"
)

// The reference decoder follows docs/extended-lz78.md bit by bit, and shares no code with the package.

// An invalid is thrown at a block's first fault.
type invalid struct{}

func require(condition bool) {
	if !condition {
		panic(invalid{})
	}
}

type bitSource struct {
	bytes []byte
	at    int
}

func (s *bitSource) field(width int) (value int) {
	for i := range width {
		require(s.at < 8*len(s.bytes))
		value |= int(s.bytes[s.at/8]>>(s.at%8)&1) << i
		s.at++
	}
	return value
}

func (s *bitSource) zeros() (z int) {
	for s.field(1) == 0 {
		z++
	}
	return z
}

func (s *bitSource) gamma() int {
	z := s.zeros()
	require(z < 16)
	return 1<<z + s.field(z)
}

func (s *bitSource) finishByte() { require(s.field(-s.at&7) == 0) }

func (s *bitSource) count() (count int) {
	for i := 0; ; i++ {
		require(i < 3)
		count |= s.field(7) << (7 * i)
		if s.field(1) == 0 {
			return count
		}
	}
}

// table returns the values by their codes, each of which has a 1 put before it.
func (s *bitSource) table() map[int]byte {
	var lengths [256]int
	for end, length, sum := -1, 6, 0.0; sum < 1; {
		start := end + s.gamma()
		end = start + s.gamma()
		for value := start; value < end; value++ {
			if z := s.zeros(); s.field(1) == 0 {
				length += z
			} else {
				length -= z + 1
			}
			require(value <= 255 && length >= 1 && length <= 11)
			lengths[value] = length
			sum += 1 / float64(int(1)<<length)
		}
		require(sum <= 1)
	}
	values, code := map[int]byte{}, 0
	for length := 1; length <= 11; length, code = length+1, 2*code {
		for value := range lengths {
			if lengths[value] == length {
				values[1<<length|code] = byte(value)
				code++
			}
		}
	}
	return values
}

func (s *bitSource) piece(n int) []byte {
	piece := make([]byte, n)
	if s.field(1) == 0 {
		form := 2 * s.field(7)
		require(form == 0 || form == 2)
		for i := range piece {
			if piece[i] = piece[0]; form == 0 || i == 0 {
				piece[i] = byte(s.field(8))
			}
		}
		return piece
	}
	values, lanes := s.table(), 1
	if n >= 512 {
		lanes = 8
	}
	var sizes []int
	for range lanes - 1 {
		sizes = append(sizes, s.field(bits.Len(uint(n))+1))
	}
	for lane := range lanes {
		start := s.at
		for i := lane; i < n; i += lanes {
			for code, found := 1, false; !found; {
				code = 2*code + s.field(1)
				piece[i], found = values[code]
			}
		}
		require(lane == lanes-1 || s.at-start == sizes[lane])
	}
	s.finishByte()
	return piece
}

func (s *bitSource) stream(n int) *bitSource {
	var stream []byte
	for len(stream) < n {
		stream = append(stream, s.piece(min(n-len(stream), 32768))...)
	}
	return &bitSource{bytes: stream}
}

func (s *bitSource) extra() int {
	extra := s.field(8)
	if extra == 255 {
		extra += s.field(24)
	}
	return extra
}

func (s *bitSource) usedUp() bool { return s.at == 8*len(s.bytes) }

func referenceDecode(block []byte, plainLen int) (output []byte, valid bool) {
	defer func() {
		if thrown := recover(); thrown != nil && thrown != (invalid{}) {
			panic(thrown)
		}
	}()
	in := &bitSource{bytes: block}
	s, p, e := in.count(), in.count(), in.count()
	require(s <= plainLen && p <= plainLen && e <= plainLen)
	symbols, heads, lengths, extras := in.stream(s), in.stream(p), in.stream(p), in.stream(e)

	var dictionary []int
	distance := 1
	for range p {
		run, class := heads.field(4), heads.field(4)
		if run == 15 {
			run += extras.extra()
		}
		length := 2 + lengths.field(8)
		if length == 2+255 {
			length += extras.extra()
		}
		width := class
		if class == 15 {
			width = bits.Len(uint(max(s+p-32768, 0)))
		}
		number := 1<<class - 1 + in.field(width)

		for range run {
			dictionary = append(dictionary, len(output))
			output = append(output, byte(symbols.field(8)))
		}
		require(number <= len(dictionary) && len(output) > 0 && len(output)+length <= plainLen)
		if number > 0 {
			distance = len(output) - dictionary[len(dictionary)-number]
		}
		dictionary = append(dictionary, len(output))
		for range length {
			output = append(output, output[len(output)-distance])
		}
	}
	output = slices.Concat(output, symbols.bytes[symbols.at/8:])
	in.finishByte()
	return output, in.usedUp() && extras.usedUp() && len(output) == plainLen
}

package lanes

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"

	"lz78fs/huffman"
)

// The tests of lz78/internal/extended hold these streams to a decoder written from the specification.

// skewed returns bytes below letters, of which the low are the more common the higher skew is.
func skewed(seed, size, letters, skew int) []byte {
	random, plain := rand.New(rand.NewPCG(uint64(seed), 1)), make([]byte, size)
	for i := range plain {
		limit := letters
		for range skew + 1 {
			limit = 1 + random.IntN(limit)
		}
		plain[i] = byte((limit - 1) * (1 + 2*(seed%3)))
	}
	return plain
}

const rigLen = 3 * pieceLen

// A rig keeps the decoder's input and output against pages that fault when touched.
type rig struct {
	encoder  Encoder
	decoder  Decoder
	src, dst []byte
}

func newRig(t testing.TB) *rig {
	b, page := new(rig), os.Getpagesize()
	size := (rigLen/page + 1) * page
	for _, area := range []*[]byte{&b.src, &b.dst} {
		pages, err := syscall.Mmap(-1, 0, size+page, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
		if err != nil || syscall.Mprotect(pages[size:], syscall.PROT_NONE) != nil {
			t.Fatal("no guard page:", err)
		}
		t.Cleanup(func() { _ = syscall.Munmap(pages) })
		*area = pages[:size:size]
	}
	return b
}

// decode holds the assembly and its twin to one result, even for a faulty stream.
func (b *rig) decode(t testing.TB, stream []byte, size int) (plain []byte, n int, err error) {
	t.Helper()
	src, dst := b.src[len(b.src)-len(stream):], b.dst[len(b.dst)-size:]
	copy(src, stream)
	clear(dst)
	portably(func() { n, err = b.decoder.Decode(dst, src) })
	plain = slices.Clone(dst)
	clear(dst)
	if gotN, got := b.decoder.Decode(dst, src); gotN != n || !errors.Is(got, err) || !bytes.Equal(dst, plain) || n > len(stream) {
		t.Fatalf("wrong bytes, or %d, %v; the twin gave %d, %v", gotN, got, n, err)
	}
	return plain, n, err
}

func (b *rig) roundTrip(t testing.TB, plain []byte) (stream []byte) {
	t.Helper()
	stream = b.encoder.Append(nil, plain)
	portably(func() {
		if twin := b.encoder.Append([]byte{0xff}, plain); !bytes.Equal(twin[1:], stream) || twin[0] != 0xff {
			t.Fatal("the writing twin differs")
		}
	})
	if got, n, err := b.decode(t, stream, len(plain)); err != nil || n != len(stream) || n > StoredLen(len(plain)) || !bytes.Equal(got, plain) {
		t.Fatalf("%d bytes in %d: wrong bytes, or %d, %v", len(plain), len(stream), n, err)
	}
	return stream
}

func TestRoundTrip(t *testing.T) {
	b := newRig(t)
	for seed, size := range []int{0, 1, 2, 9, 100, minDealt - 1, minDealt, minDealt + 1, 519, 520, 999, 4000} {
		for i, letters := range []int{1, 2, 3, 40, 256} {
			b.roundTrip(t, skewed(seed, size, letters, (seed+i)%4))
		}
	}
	for _, size := range []int{pieceLen, pieceLen + 1, 2*pieceLen + 600} {
		b.roundTrip(t, skewed(size, size, 256, 1))
	}
}

func TestCodesAreNearlyTheBest(t *testing.T) {
	var fibonacci []byte // its best code is far too deep
	for symbol, a, b := 0, 1, 1; symbol < 20; symbol, a, b = symbol+1, b, a+b {
		fibonacci = append(fibonacci, bytes.Repeat([]byte{byte(symbol)}, a)...)
	}
	for i, plain := range [][]byte{fibonacci, skewed(0, 9000, 256, 4), skewed(1, 9000, 60, 1)} {
		var counts [256]uint64
		huffman.Count(&counts, plain)
		if got, classic := len(newRig(t).roundTrip(t, plain)), int(huffman.EncodedLen(&counts)); got > classic+classic/200 {
			t.Errorf("sample %d takes %d bytes, and %d in the classic coding", i, got, classic)
		}
	}
}

func TestTruncatedAtEveryByte(t *testing.T) {
	b := newRig(t)
	for _, plain := range [][]byte{skewed(1, 600, 20, 2), skewed(2, 90, 9, 1), []byte("stored"), []byte("rrrr")} {
		stream := b.roundTrip(t, plain)
		for size := range stream {
			if _, _, err := b.decode(t, stream[:size], len(plain)); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Fatalf("%d of %d bytes gave %v", size, len(stream), err)
			}
		}
	}
}

// fromBits takes bits in the order of reading, and follows them with many zeros.
func fromBits(text string) []byte {
	w := bitWriter{buf: make([]byte, 200)}
	for _, digit := range text {
		if digit != ' ' {
			w.write(uint64(digit-'0'), 1)
		}
	}
	return w.buf
}

func TestFaults(t *testing.T) {
	const twoCodes = "1 1 010 000011 10 "
	b := newRig(t)
	for name, c := range map[string]struct {
		bits string
		size int
		want error
	}{
		"a sound piece":         {twoCodes + "01", 2, nil},
		"an unknown form":       {"001", 2, errForm},
		"an incomplete code":    {"1 1 1 000011", 2, errTable},
		"too many codes":        {"1 1 011 000011 10 10", 2, errTable},
		"a code of no bits":     {"1 1 010 0000011 10", 2, errTable},
		"a code of twelve bits": {"1 1 010 00000010 10", 2, errTable},
		"a value above 255":     {"1 00000000100000000 010 000011 10", 2, errTable},
		"a bit to spare":        {twoCodes + "01 1", 2, errLaneEnd},
		"lanes of no size":      {twoCodes, minDealt, errLaneEnd},
	} {
		if _, _, err := b.decode(t, fromBits(c.bits), c.size); !errors.Is(err, c.want) {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

// FuzzLanes takes its input as a stream, and as bytes whose stream it then damages.
func FuzzLanes(f *testing.F) {
	b := newRig(f)
	for seed, size := range []int{30, 600, 2500} {
		plain := skewed(seed, size, 100, seed+1)
		f.Add(plain, uint16(seed), byte(seed))
		f.Add(b.roundTrip(f, plain), uint16(size), byte(0))
	}
	f.Fuzz(func(t *testing.T, data []byte, number uint16, damage byte) {
		data = data[:min(len(data), 2*pieceLen)]
		_, _, _ = b.decode(t, data, int(number))
		if stream := b.roundTrip(t, data); len(stream) > 0 {
			stream[int(number)%len(stream)] ^= damage
			_, _, _ = b.decode(t, stream, len(data))
		}
	})
}

package lz78

import (
	"bytes"
	"errors"
	"io"
	"math/bits"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// quickOrSoak picks the size of a test's bulk.
func quickOrSoak[T any](quick, soak T) T {
	if os.Getenv("LZ78FS_SOAK") != "" {
		return soak
	}
	return quick
}

// checkProperty runs a property on the same cases every time.
func checkProperty(t *testing.T, cases int, property func(*rapid.T)) {
	t.Helper()
	for seed := range uint64(cases) {
		t.Run("", func(t *testing.T) { rapid.MakeFuzz(property)(t, sample(seed, 16<<10, 256, 1)) })
	}
}

func drawPlain(t *rapid.T, maxSize int) []byte {
	return sample(rapid.Uint64().Draw(t, "seed"), rapid.IntRange(0, maxSize).Draw(t, "size"),
		rapid.IntRange(1, 256).Draw(t, "letters"), rapid.IntRange(1, 100).Draw(t, "run"))
}

// fenced returns a slice of n bytes with spare capacity on both sides, and a
// function that tells whether all of that is untouched.
func fenced(n int) (inner []byte, intact func() bool) {
	fence := bytes.Repeat([]byte{0xa5}, 64)
	whole := slices.Concat(fence, make([]byte, n), fence)
	return whole[64 : 64+n], func() bool { return bytes.HasPrefix(whole, fence) && bytes.HasSuffix(whole, fence) }
}

type fataler interface{ Fatalf(string, ...any) }

// checkBlock compares both directions with the oracle, with no room to spare and with too little.
func checkBlock(t fataler, e *Encoder, d *Decoder, plain []byte) {
	want := oracleEncode(plain)
	if len(want) > MaxEncodedLen(len(plain)) {
		t.Fatalf("%d bytes encode to %d, above MaxEncodedLen", len(plain), len(want))
	}
	for _, room := range []int{len(want), len(want) + 9, len(want) - 1, len(want) / 2, 0} {
		dst, intact := fenced(room)
		n, ok := e.Encode(dst, plain)
		if ok != (room >= len(want)) || ok && !bytes.Equal(dst[:n], want) || !intact() {
			t.Fatalf("encoding into %d bytes gave %d, %v; the oracle needs %d", room, n, ok, len(want))
		}
	}
	for _, room := range []int{len(plain), len(plain) + 40, max(len(plain)-1, 0), len(plain) / 2} {
		dst, intact := fenced(room)
		n, err := d.Decode(dst, want)
		if (err == nil) != (room >= len(plain)) || err == nil && n != len(plain) || !bytes.HasPrefix(plain, dst[:n]) || !intact() {
			t.Fatalf("decoding %d bytes into %d gave %d, %v", len(plain), room, n, err)
		}
	}
}

func TestKnownStreams(t *testing.T) {
	for plain, want := range map[string]string{"": "\x00\x00", "a": "\x85\x01\x00", "abababa": "\x85\x25\x26\x31\x86\x01\x00"} {
		dst := make([]byte, MaxEncodedLen(len(plain)))
		n, _ := new(Encoder).Encode(dst, []byte(plain))
		if oracle := oracleEncode([]byte(plain)); string(dst[:n]) != want || string(oracle) != want {
			t.Errorf("%q gave % x, and from the oracle % x; want % x", plain, dst[:n], oracle, want)
		}
	}
}

func TestPairOffsets(t *testing.T) {
	offset := 0
	for next := firstCode; next <= codeLimit; next++ {
		if got := pairOffset(next); got != offset {
			t.Fatalf("pairOffset(%d) = %d, want %d", next, got, offset)
		}
		offset += bits.Len(uint(next)) + 8
	}
	if got := pairOffset(codeLimit); got != 8*segmentBytes {
		t.Errorf("a segment has %d bits", got)
	}
}

func TestBlocksMatchOracle(t *testing.T) {
	e, d := new(Encoder), new(Decoder)
	checkProperty(t, quickOrSoak(20, 100), func(t *rapid.T) { checkBlock(t, e, d, drawPlain(t, 20000)) })
	for size := range quickOrSoak(150, 400) {
		checkBlock(t, e, d, make([]byte, size))
	}
	checkBlock(t, e, d, sample(1, quickOrSoak(40000, 400000), 256, 1))
}

// firstSegmentLen is how much of plain its first dictionary takes.
func firstSegmentLen(plain []byte) int {
	taken, _ := oracleDecode(oracleEncode(plain)[:segmentBytes])
	return len(taken)
}

func TestInputEndingNearReset(t *testing.T) {
	e, d := new(Encoder), new(Decoder)
	plain := sample(2, 200000, 256, 1)
	boundary := firstSegmentLen(plain)
	for _, past := range quickOrSoak([]int{0, 1}, []int{-4, -3, -2, -1, 0, 1, 2, 7, 8}) {
		checkBlock(t, e, d, plain[:boundary+past])
		checkWriter(t, plain[:boundary+past], 4099)
	}
}

func TestDecodeTruncatedAtEveryByte(t *testing.T) {
	plain, d := sample(3, quickOrSoak(1000, 3000), 5, 3), new(Decoder)
	stream := oracleEncode(plain)
	for size := range stream {
		_, complete := oracleDecode(stream[:size])
		n, err := d.Decode(make([]byte, len(plain)), stream[:size])
		corrupt, _ := errors.AsType[*CorruptError](err)
		if complete && (err != nil || n != len(plain)) || !complete && (!errors.Is(err, io.ErrUnexpectedEOF) || corrupt.Offset != int64(size)) {
			t.Fatalf("%d of %d bytes gave %d, %v", size, len(stream), n, err)
		}
	}
}

// streamWithBadCode has that many valid pairs of one 'x' each, then a code that is too high.
func streamWithBadCode(pairs int) (stream []byte, faultOffset int64) {
	var s pairStream
	for range pairs {
		s.addPair(1, 'x')
	}
	faultOffset = int64(s.count / 8)
	s.addPair(s.next(), 'y')
	return append(s.bytes, make([]byte, 100)...), faultOffset
}

func TestBadCodeOffset(t *testing.T) {
	for _, pairs := range []int{0, 1, 500, segmentPairs - 1, segmentPairs, segmentPairs + 77} {
		stream, offset := streamWithBadCode(pairs)
		n, err := new(Decoder).Decode(make([]byte, pairs+1000), stream)
		if got, ok := errors.AsType[*CorruptError](err); !ok || n != pairs || *got != (CorruptError{offset, faultCode}) {
			t.Errorf("after %d pairs: %d, %v; want a bad code at %d", pairs, n, err, offset)
		}
	}
}

func TestBlocksDoNotAllocate(t *testing.T) {
	e, d, plain := new(Encoder), new(Decoder), sample(4, 10000, 9, 2)
	stream, out := make([]byte, MaxEncodedLen(len(plain))), make([]byte, len(plain))
	if allocs := testing.AllocsPerRun(5, func() {
		n, _ := e.Encode(stream, plain)
		if _, err := d.Decode(out, stream[:n]); err != nil {
			t.Fatal(err)
		}
	}); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestEncodeSurvivesWorstHashes(t *testing.T) {
	plain := sample(5, 3000, 4, 9)
	for name, parse := range map[string]func(*dictionary, []byte, int) int{"chosen": parseWords, "portable": parseWordsPortable} {
		d := new(dictionary)
		d.reset(len(plain))
		clear(d.lengthKeys[:]) // one chain for all phrases
		copy(d.filter[:], bytes.Repeat([]byte{0xff}, len(d.filter)))
		d.parseLast(plain[parse(d, plain, codeLimit):], codeLimit)
		d.stop()
		dst := make([]byte, MaxEncodedLen(len(plain)))
		if !bytes.Equal(dst[:pack(dst, d.segment())], oracleEncode(plain)) {
			t.Errorf("the %s loop depends on its hashes", name)
		}
	}
}

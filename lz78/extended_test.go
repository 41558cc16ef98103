package lz78

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
)

func encodeBlock(t *testing.T, e *BlockEncoder, plain []byte, level int) []byte {
	t.Helper()
	block := make([]byte, len(plain)+40)
	n, ok := e.Encode(block, plain, level)
	if !ok {
		t.Fatalf("%d bytes did not fit at level %d", len(plain), level)
	}
	return block[:n]
}

func TestExtendedBlocksIgnoreWhatCameBefore(t *testing.T) {
	var e BlockEncoder
	var d BlockDecoder
	for seed := range quickOrSoak(27, 900) {
		plain, level := sample(uint64(seed), 9000>>(seed%5*2), 2+seed*7%60, 1+seed%8), MinLevel+seed*4%MaxLevel
		block := encodeBlock(t, &e, plain, level)
		got, intact := fenced(len(plain))
		if err := d.Decode(got, block); err != nil || !bytes.Equal(got, plain) || !intact() {
			t.Fatalf("seed %d: wrong bytes, or %v", seed, err)
		}
		if !bytes.Equal(block, encodeBlock(t, new(BlockEncoder), plain, level)) {
			t.Fatalf("seed %d: a new encoder makes another block", seed)
		}
	}
}

func TestExtendedBlocksDoNotAllocate(t *testing.T) {
	var e BlockEncoder
	var d BlockDecoder
	plains := [][]byte{sample(1, 9000, 9, 4), sample(2, 9000, 256, 1), sample(3, 100, 2, 9)}
	block, out := make([]byte, 10000), make([]byte, 9000)
	if allocs := testing.AllocsPerRun(1, func() {
		for _, level := range []int{MinLevel, DefaultLevel, 6, MaxLevel} {
			for _, plain := range plains {
				n, _ := e.Encode(block, plain, level)
				if err := d.Decode(out[:len(plain)], block[:n]); err != nil {
					t.Fatal(err)
				}
			}
		}
	}); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestExtendedLimits(t *testing.T) {
	var e BlockEncoder
	plain := sample(1, 2000, 5, 3)
	for outside, nearest := range map[int]int{-1: MinLevel, MaxLevel + 1: MaxLevel} {
		if !bytes.Equal(encodeBlock(t, &e, plain, outside), encodeBlock(t, &e, plain, nearest)) {
			t.Errorf("level %d is not level %d", outside, nearest)
		}
	}
	for _, plain := range [][]byte{plain, sample(1, 9000, 256, 1), make([]byte, MaxBlockSize+1)} {
		dst, intact := fenced(100)
		if _, ok := e.Encode(dst, plain, DefaultLevel); ok || slices.Max(dst) != 0 || !intact() {
			t.Errorf("%d bytes touched too small a buffer; fitted: %v", len(plain), ok)
		}
	}
	if new(BlockDecoder).Decode(make([]byte, MaxBlockSize+1), []byte{0x81, 0x80, 0x40, 0, 0}) == nil {
		t.Error("a block above MaxBlockSize was accepted")
	}
}

func TestExtendedErrors(t *testing.T) {
	plain := sample(1, 2000, 5, 3)
	block := encodeBlock(t, new(BlockEncoder), plain, DefaultLevel)
	for _, size := range []int{len(block) / 2, len(block) + 1} {
		err := new(BlockDecoder).Decode(make([]byte, len(plain)), append(block, 0)[:size])
		corrupt, ok := errors.AsType[*CorruptError](err)
		if !ok || errors.Is(err, io.ErrUnexpectedEOF) != (size < len(block)) || corrupt.Offset > int64(size) || corrupt.Offset < int64(size)-2 {
			t.Errorf("%d bytes of a block of %d gave %v", size, len(block), err)
		}
	}
}

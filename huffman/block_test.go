package huffman

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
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

type fataler interface{ Fatalf(string, ...any) }

// checkBlock compares both directions with the oracle. Spare capacity must stay untouched.
func checkBlock(t fataler, e *Encoder, d *Decoder, plain []byte) {
	want, counts := oracleBlock(plain), oracleCounts(plain)
	if got := EncodedLen(&counts); got != int64(len(want)) {
		t.Fatalf("EncodedLen = %d, want %d", got, len(want))
	}
	fence := bytes.Repeat([]byte{0xa5}, 32)
	dst := append(make([]byte, len(want)), fence...)
	if _, ok := e.Encode(dst[:len(want)-1], plain); ok {
		t.Fatalf("%d bytes fitted in one less", len(want))
	}
	if n, ok := e.Encode(dst[:len(want)], plain); !ok || n != len(want) || !bytes.Equal(dst, slices.Concat(want, fence)) {
		t.Fatalf("encoding gave %d, %v, and differs from the oracle's %d bytes", n, ok, len(want))
	}
	dst = append(make([]byte, len(plain)), fence...)
	if err := d.Decode(dst[:len(plain)], want); err != nil || !bytes.Equal(dst, slices.Concat(plain, fence)) {
		t.Fatalf("decoding %d bytes is wrong, or %v", len(plain), err)
	}
}

func TestKnownBlocks(t *testing.T) {
	for plain, want := range map[string]string{"": "\x05\x00L\x00L\x01I", "abababa": "\x0b\x00LaL\x00L\x01ILbII\xb6\x01"} {
		if got := oracleBlock([]byte(plain)); string(got) != want {
			t.Errorf("the oracle gave % x for %q", got, plain)
		}
		checkBlock(t, new(Encoder), new(Decoder), []byte(plain))
	}
}

func TestBlocksMatchOracle(t *testing.T) {
	e, d := new(Encoder), new(Decoder)
	property := rapid.MakeFuzz(func(t *rapid.T) {
		size := rapid.IntRange(0, 300).Draw(t, "size") * rapid.SampledFrom([]int{1, 31, 257}).Draw(t, "scale")
		checkBlock(t, e, d, sample(rapid.Uint64().Draw(t, "seed"), size, rapid.IntRange(1, 256).Draw(t, "letters"), rapid.IntRange(0, 5).Draw(t, "skew")))
	})
	for seed := range quickOrSoak[uint64](20, 80) {
		t.Run("", func(t *testing.T) { property(t, sample(seed, 4096, 256, 0)) })
	}
	// Codes of nearly one length are the slowest to fall into step.
	for _, letters := range []int{1, 2, 62, 64, 255, 256} {
		checkBlock(t, e, d, sample(7, quickOrSoak(30000, 130000), letters, 0))
	}
}

func TestDecodeTakesAnyTree(t *testing.T) {
	d := new(Decoder)
	for seed, lean := range []int{0, 0, 0, 30, 60, 90, 100} {
		plain := sample(uint64(seed), 8000, 256, seed%3)
		got := make([]byte, len(plain))
		if err := d.Decode(got, randomTree(uint64(seed), lean).block(plain)); err != nil || !bytes.Equal(got, plain) {
			t.Errorf("lean %d: wrong bytes, or %v", lean, err)
		}
	}
}

func TestCodesLongerThanAWord(t *testing.T) {
	counts := [256]uint64{1, 1}
	for symbol := 2; symbol < 78; symbol++ {
		counts[symbol] = counts[symbol-1] + counts[symbol-2]
	}
	var built tree
	built.build(&counts)
	var codes codebook
	codes.build(&built)
	plain, dst := sample(0, 500, 78, 0), make([]byte, 8000)
	w, ok := codes.encode(bitWriter{}, dst, plain)
	got := append(built.appendDump(nil, built.root()), dst[:w.finish(dst)]...)
	if !ok || codes.lengths[0] <= 64 || !bytes.Equal(got, oracleTree(counts).payload(plain)) {
		t.Errorf("codes of up to %d bits differ from the oracle", codes.lengths[0])
	}
}

func TestDecodeWrongLength(t *testing.T) {
	plain, d := sample(1, quickOrSoak(400, 1500), 40, 1), new(Decoder)
	block := oracleBlock(plain)
	for size := range block {
		err := d.Decode(make([]byte, len(plain)), block[:size])
		if corrupt, _ := errors.AsType[*CorruptError](err); !errors.Is(err, io.ErrUnexpectedEOF) || corrupt.Offset != int64(size) {
			t.Fatalf("%d of %d bytes gave %v", size, len(block), err)
		}
	}
	if d.Decode(make([]byte, len(plain)-10), block) == nil {
		t.Error("a block with bytes to spare was accepted")
	}
}

func TestInvalidTrees(t *testing.T) {
	for dump, offset := range map[string]int64{
		"": 0, "La": 2, "LaLb": 4, "LaI": 2, "I": 0, "LaLbII": 5, "LaLaI": 2, "LaLbIL": 5, "LaLbX": 4, "LaLbILc": 7,
		strings.Repeat("I", 900): 0,
	} {
		err := new(Decoder).Decode(nil, subtree{dump: dump}.block(nil))
		if got, ok := errors.AsType[*CorruptError](err); !ok || *got != (CorruptError{dumpLenBytes + offset, faultTree}) {
			t.Errorf("%.10q gave %v", dump, err)
		}
	}
}

func TestBlocksDoNotAllocate(t *testing.T) {
	e, d, plain := new(Encoder), new(Decoder), sample(2, 20000, 256, 2)
	block, out := make([]byte, len(plain)), make([]byte, len(plain))
	if allocs := testing.AllocsPerRun(5, func() {
		var counts [256]uint64
		Count(&counts, plain)
		n, _ := e.Encode(block[:EncodedLen(&counts)], plain)
		if err := d.Decode(out, block[:n]); err != nil {
			t.Fatal(err)
		}
	}); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func FuzzEncode(f *testing.F) {
	f.Add([]byte("abababa"))
	f.Add(sample(3, 5000, 90, 2))
	e, d := new(Encoder), new(Decoder)
	f.Fuzz(func(t *testing.T, plain []byte) { checkBlock(t, e, d, plain) })
}

// FuzzDecode holds the tables and lanes to a plain walk of the tree.
func FuzzDecode(f *testing.F) {
	f.Add(oracleBlock(sample(4, 5000, 20, 1)), uint16(5000))
	f.Add(randomTree(1, 50).block(sample(5, 300, 256, 0)), uint16(300))
	d := new(Decoder)
	f.Fuzz(func(t *testing.T, block []byte, size uint16) {
		got := make([]byte, size)
		if err := d.Decode(got, block); err != nil {
			if corrupt, ok := errors.AsType[*CorruptError](err); !ok || corrupt.Offset > int64(len(block)) {
				t.Fatal(err)
			} else if corrupt.fault != faultTooLong {
				return
			}
		}
		bit := 8 * (dumpLenBytes + d.table.tree.dumpLen())
		for i := range got {
			want, end, ok := d.table.walk(block, bit)
			if bit = end; !ok || got[i] != want {
				t.Fatalf("byte %d is wrong", i)
			}
		}
	})
}

func BenchmarkChunk(b *testing.B) {
	for name, plain := range map[string][]byte{"skewed": sample(0, 128<<10, 256, 2), "base64": sample(40, 128<<10, 64, 0)} {
		e, d, counts := new(Encoder), new(Decoder), oracleCounts(plain)
		block, out := oracleBlock(plain), make([]byte, len(plain))
		for step, succeeds := range map[string]func() bool{
			"encode": func() bool { _, ok := e.Encode(out, plain); return ok },
			"decode": func() bool { return d.Decode(out, block) == nil },
			"length": func() bool { return EncodedLen(&counts) == int64(len(block)) },
		} {
			b.Run(name+"/"+step, func(b *testing.B) {
				b.SetBytes(int64(len(plain)))
				b.ReportAllocs()
				for b.Loop() {
					if !succeeds() {
						b.Fatal("failed")
					}
				}
				b.ReportMetric(float64(len(plain))/float64(len(block)), "ratio")
			})
		}
	}
}

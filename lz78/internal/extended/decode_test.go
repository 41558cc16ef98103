package extended

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"lz78fs/huffman/lanes"
)

// checkDecode holds the assembly, its twin and the reference decoder to one result.
func (r *rig) checkDecode(t testing.TB, block []byte, plainLen int) (plain []byte, err error) {
	t.Helper()
	want, valid := referenceDecode(block, plainLen)
	var wantOffset int
	portably(func() { plain, wantOffset, err = r.decode(atEnd, block, plainLen) })
	if (err == nil) != valid || valid && !bytes.Equal(plain, want) || wantOffset > len(block) {
		t.Fatalf("the twin gave wrong bytes, or %v at %d of %d; valid: %v", err, wantOffset, len(block), valid)
	}
	for _, e := range []edge{atStart, atEnd} {
		if plain, offset, got := r.decode(e, block, plainLen); !errors.Is(got, err) || offset != wantOffset || valid && !bytes.Equal(plain, want) {
			t.Fatalf("wrong bytes, or %v at %d; the twin gave %v at %d", got, offset, err, wantOffset)
		}
	}
	return want, err
}

// hexInPage returns the bytes that start the lines of the first code block after a phrase of the specification.
func hexInPage(t *testing.T, phrase string) (block []byte) {
	page, err := os.ReadFile("../../../docs/extended-lz78.md")
	if err != nil {
		t.Fatal(err)
	}
	_, rest, _ := strings.Cut(string(page), phrase+":\n\n```text\n")
	rest, _, _ = strings.Cut(rest, "```")
	for line := range strings.Lines(rest) {
		digits, _, _ := strings.Cut(strings.TrimSpace(line), "  ")
		if block, err = hex.AppendDecode(block, []byte(strings.ReplaceAll(digits, " ", ""))); err != nil {
			t.Fatal(err)
		}
	}
	return block
}

func TestExamplesInTheSpecification(t *testing.T) {
	for want, block := range map[string][]byte{
		"GET /a 200\nGET /b 200\nGET /b 404\n": hexInPage(t, "`GET /a 200\\nGET /b 200\\nGET /b 404\\n`"),
		"abacabaa":                             append([]byte{8, 0, 0}, hexInPage(t, "`abacabaa`")...),
	} {
		if got, err := newRig(t).checkDecode(t, block, len(want)); err != nil || string(got) != want {
			t.Errorf("% x gave %q, %v", block, got, err)
		}
	}
}

// goldenSamples are the plain bytes of the blocks in testdata, which every later release must read.
func goldenSamples() map[string][]byte {
	return map[string][]byte{
		"short": logLines(1, 300), "log": logLines(2, 20000), "patchwork": patchwork(2, 30000),
		"far": farRepeats(), "stored": noise(1, 600, 256), "largest": periodic(MaxBlockSize, 3),
	}
}

func TestGoldenBlocks(t *testing.T) {
	r := newRig(t)
	for name, want := range goldenSamples() {
		block, err := os.ReadFile("testdata/" + name + ".block")
		if err != nil {
			t.Fatal(err)
		}
		if got, err := r.checkDecode(t, block, len(want)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: wrong bytes, or %v", name, err)
		}
	}
}

// blockOf writes any pairs, valid or not. Its streams are stored, so that damage reaches the pairs.
func blockOf(symbols []byte, pairs []pair) []byte {
	var s streams
	s.split(pairs, len(symbols))
	block := counts{len(symbols), len(pairs), len(s.extras)}.append(nil)
	for _, stream := range [][]byte{symbols, s.heads, s.lengths, s.extras} {
		block = lanes.AppendStored(block, stream)
	}
	return append(block, s.lowBits...)
}

// blockFromRecipe makes a valid block with a pair for each four bytes, in ways that no encoder would.
func blockFromRecipe(recipe []byte) (block []byte, plainLen int) {
	var pairs []pair
	symbols := 0
	scaled := func(b byte) int { return int(b&15) * [...]int{0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 3, 5, 17, 18, 37}[b>>4] }
	for ; len(recipe) >= 4; recipe = recipe[4:] {
		run, length := max(scaled(recipe[0]), 1-symbols), minLength+scaled(recipe[1])
		symbols, plainLen = symbols+run, plainLen+run+length
		number := (int(recipe[2]) << 8 >> (recipe[3] % 17)) % (symbols + len(pairs) + 1)
		pairs = append(pairs, pair{uint32(run), uint32(length), uint32(number)})
	}
	trailing := 31 * len(recipe)
	return blockOf(noise(1, symbols+trailing, 256), pairs), plainLen + trailing
}

func TestDecodeAnyPairs(t *testing.T) {
	r := newRig(t)
	for seed := range rounds(60) {
		block, plainLen := blockFromRecipe(noise(seed, seed%60*5, 256))
		if _, err := r.checkDecode(t, block, plainLen); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

func TestDecodeFaults(t *testing.T) {
	r, text := newRig(t), noise(1, 200, 256)
	// Many sound pairs around a fault bring it before the inner loops.
	amid := func(p pair) []byte {
		sound := slices.Repeat([]pair{{2, 8, 2}}, 30)
		return blockOf(text, slices.Concat(sound, []pair{p}, sound))
	}
	const amidLen = 200 + 61*8
	for name, c := range map[string]struct {
		block    []byte
		plainLen int
		want     error
	}{
		"the oldest phrase":      {amid(pair{2, 8, 92}), amidLen, nil},
		"a number too high":      {amid(pair{2, 8, 93}), amidLen, errNumber},
		"the same after a run":   {amid(pair{20, 8, 111}), amidLen, errNumber},
		"resuming nothing":       {blockOf(text, []pair{{0, 8, resume}}), 208, errNumber},
		"a run too long":         {amid(pair{141, 8, 1}), amidLen, errLength},
		"a copy too long":        {amid(pair{2, 1 << 24, 1}), amidLen, errLength},
		"too little output":      {amid(pair{2, 7, 1}), amidLen, errLength},
		"too much output":        {amid(pair{2, 9, 1}), amidLen, errLength},
		"a byte to spare":        {append(amid(pair{2, 8, 1}), 0), amidLen, errTooLong},
		"a bit to spare":         {[]byte{1, 1, 0, 0, 'a', 0, 0x11, 0, 0, 2}, 3, errTooLong},
		"an extra to spare":      {[]byte{1, 1, 1, 0, 'a', 0, 0x01, 0, 18, 0, 0}, 21, errExtras},
		"a missing extra":        {[]byte{1, 1, 0, 0, 'a', 0, 0x01, 0, 255}, 258, errExtras},
		"a count of four bytes":  {[]byte{0x80, 0x80, 0x80, 0, 0, 0}, 0, errCounts},
		"more symbols than room": {[]byte{0xff, 0xff, 0x7f, 0, 0, 2, 0}, 100, errCounts},
		"more pairs than room":   {[]byte{1, 50, 0, 2, 0, 2, 0, 2, 0}, 100, errCounts},
		"more extras than room":  {[]byte{1, 0, 7, 2, 0, 2, 0}, 100, errCounts},
	} {
		if _, err := r.checkDecode(t, c.block, c.plainLen); !errors.Is(err, c.want) {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

func TestDecodeTruncatedAtEveryByte(t *testing.T) {
	r, plain := newRig(t), slices.Concat(logLines(1, 1200), noise(1, 500, 30), make([]byte, 600))
	block, _ := r.encode(atEnd, plain, 3, len(plain))
	for size := range block {
		if _, _, err := r.decode(atEnd, block[:size], len(plain)); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("%d of %d bytes gave %v", size, len(block), err)
		}
	}
}

func TestDecodeDamaged(t *testing.T) {
	r, random := newRig(t), seeded(1)
	for seed := range rounds(10) {
		block, plainLen := blockFromRecipe(noise(seed, 100, 200))
		if seed%2 == 0 {
			block, _ = r.encode(atEnd, logLines(seed, plainLen), 3, plainLen)
		}
		for range 12 {
			damaged := slices.Clone(block)
			damaged[len(block)-1-below(random, 1+below(random, len(block)))] ^= 1 << below(random, 8)
			_, _ = r.checkDecode(t, damaged, plainLen) // damage may go unseen
		}
	}
}

// FuzzDecode takes its input both as a block and as a recipe for one, which it then damages.
func FuzzDecode(f *testing.F) {
	r := newRig(f)
	for seed, plain := range [][]byte{logLines(1, 200), logLines(2, 4000), patchwork(3, 3000), periodic(900, 7), noise(4, 700, 5)} {
		block, _ := r.encode(atEnd, plain, 3, len(plain))
		f.Add(block, uint16(len(plain)), noise(seed, 50*seed, 256), uint16(seed), byte(seed))
	}
	f.Fuzz(func(t *testing.T, block []byte, plainLen uint16, recipe []byte, fromEnd uint16, damage byte) {
		_, _ = r.checkDecode(t, block, int(plainLen))
		block, size := blockFromRecipe(recipe[:min(len(recipe), 3000)])
		block[len(block)-1-int(fromEnd)%len(block)] ^= damage
		if _, err := r.checkDecode(t, block, size); err != nil && damage == 0 {
			t.Fatal(err)
		}
	})
}

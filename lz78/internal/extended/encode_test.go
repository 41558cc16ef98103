package extended

import (
	"bytes"
	"slices"
	"testing"
)

const mostGrowth = 40

// checkEncode holds the assembly and its twin to one block, which must decode and must need all its room.
func (r *rig) checkEncode(t testing.TB, plain []byte, level int) (block []byte) {
	t.Helper()
	block, ok := r.encode(atStart, plain, level, len(plain)+mostGrowth)
	if got, _, err := r.decode(atEnd, block, len(plain)); !ok || err != nil || !bytes.Equal(got, plain) {
		t.Fatalf("level %d, %d bytes: %v, %v, or wrong bytes", level, len(plain), ok, err)
	}
	if again, _ := r.encode(atEnd, plain, level, len(block)); !bytes.Equal(again, block) {
		t.Fatalf("level %d, %d bytes: another block with no room to spare", level, len(plain))
	}
	portably(func() {
		if twin, _ := r.encode(atEnd, plain, level, len(block)); !bytes.Equal(twin, block) {
			t.Fatalf("level %d, %d bytes: the twin differs", level, len(plain))
		}
	})
	return block
}

func TestEncodeSmallBlocks(t *testing.T) {
	r := newRig(t)
	for size := range rounds(130) {
		level := 1 + size%9
		for _, plain := range [][]byte{patchwork(size, size), periodic(size, 1+size%5), noise(size, size, 2)} {
			block := r.checkEncode(t, plain, level)
			if _, ok := r.encode(atEnd, plain, level, len(block)-1); ok {
				t.Fatalf("level %d: a block of %d bytes fitted in one less", level, len(block))
			}
		}
	}
}

func TestEveryLevelSuitsTheReference(t *testing.T) {
	r := newRig(t)
	for seed := range rounds(9) {
		plain := slices.Concat(patchwork(seed, 5000+1000*seed%150000), logLines(seed, 3000), noise(seed, 1500, 1+seed*31%256))
		if got, valid := referenceDecode(r.checkEncode(t, plain, 1+seed%9), len(plain)); !valid || !bytes.Equal(got, plain) {
			t.Fatalf("seed %d: wrong bytes; valid: %v", seed, valid)
		}
	}
}

func TestEncodeLargestBlocks(t *testing.T) {
	r, levels := newRig(t), []int{3}
	if soaking() {
		levels = []int{1, 2, 3, 4, 5, 6, 7, 8, 9}
	}
	start := logLines(1, 3000)
	for _, level := range levels {
		// Each has the highest of something: a number, a length, a growth.
		r.checkEncode(t, slices.Concat(start, bytes.Repeat(noise(1, 50000, 256), 10), make([]byte, MaxBlockSize-506000), start), level)
		if soaking() {
			r.checkEncode(t, slices.Concat(start, noise(1, MaxBlockSize-6000, 100), start), level)
			r.checkEncode(t, noise(1, MaxBlockSize, 256), level)
			r.checkEncode(t, noise(1, MaxBlockSize, 4), level)
		}
	}
}

func TestSizes(t *testing.T) {
	r, random := newRig(t), noise(1, 20000, 256)
	for name, c := range map[string]struct {
		plain []byte
		most  int
	}{
		"a run":                 {make([]byte, 20000), 20},
		"a short period":        {periodic(20000, 5), 30},
		"two-symbol noise":      {noise(1, 10000, 2), 10000/8 + 30},
		"base64":                {noise(1, 10000, 64), 10000*6/8 + 50},
		"random bytes":          {random, 20000 + 6},
		"random bytes repeated": {slices.Concat(random, random), 27000},
		"a log":                 {logLines(1, 10000), 10000 / 4},
	} {
		for _, level := range []int{1, 3, 6, 9} {
			if block, ok := r.encode(atEnd, c.plain, level, c.most); !ok {
				t.Errorf("%s at level %d takes over %d bytes", name, level, c.most)
			} else if got, _, err := r.decode(atEnd, block, len(c.plain)); err != nil || !bytes.Equal(got, c.plain) {
				t.Errorf("%s at level %d: wrong bytes, or %v", name, level, err)
			}
		}
	}
}

func TestNoiseTakesLittleSearching(t *testing.T) {
	// With two alphabets, symbols alone are no way out.
	plain := noise(1, 16000, 2)
	for i := range plain[8000:] {
		plain[i] += 2
	}
	for level := 5; level <= 9; level++ {
		var e Encoder
		e.Encode(make([]byte, len(plain)), plain, level)
		if links := e.chains.followed; links == 0 || links > 5*len(plain) {
			t.Errorf("level %d followed %d links for %d bytes", level, links, len(plain))
		}
	}
}

func TestRandomBytesAreNotParsed(t *testing.T) {
	for seed := range rounds(8) {
		var e Encoder
		plain := noise(seed, minSampled<<(seed%4), 256)
		if _, ok := e.Encode(make([]byte, len(plain)), plain, 9); ok || e.parse.at > 0 {
			t.Errorf("seed %d: fitted: %v; parsed %d bytes", seed, ok, e.parse.at)
		}
	}
}

func FuzzEncode(f *testing.F) {
	for seed, plain := range [][]byte{nil, logLines(1, 1500), patchwork(2, 2000), periodic(300, 33), noise(3, 400, 2)} {
		f.Add(plain, byte(2*seed), byte(seed))
	}
	r := newRig(f)
	f.Fuzz(func(t *testing.T, plain []byte, level, repeats byte) {
		plain = bytes.Repeat(plain[:min(len(plain), 1<<15)], 1+int(repeats%8))
		if got, valid := referenceDecode(r.checkEncode(t, plain, 1+int(level%9)), len(plain)); !valid || !bytes.Equal(got, plain) {
			t.Fatalf("wrong bytes; valid: %v", valid)
		}
	})
}

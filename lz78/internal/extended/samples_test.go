package extended

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
)

func soaking() bool { return os.Getenv("LZ78FS_SOAK") != "" }

// rounds is how often a test repeats itself.
func rounds(quick int) int {
	if soaking() {
		return 50 * quick
	}
	return quick
}

// The golden blocks hold some of these samples, so their bytes must not change.

func seeded(seed int) *rand.PCG { return rand.NewPCG(uint64(seed), 78) }

func below(random *rand.PCG, n int) int { return int(random.Uint64() % uint64(n)) }

func noise(seed, size, letters int) []byte {
	random, plain := seeded(seed), make([]byte, size)
	for i := range plain {
		plain[i] = byte(below(random, letters))
	}
	return plain
}

func periodic(size, period int) []byte {
	return bytes.Repeat(noise(period, period, 256), size/period+1)[:size]
}

func logLines(seed, size int) (plain []byte) {
	random := seeded(seed)
	events := []string{"accepted a connection from", "closed the idle session of", "refused", "sent a long and rather wordy greeting to"}
	for tick := 0; len(plain) < size; tick += below(random, 900) {
		plain = fmt.Appendf(plain, "%09d worker-%d %s 10.0.%d.%d\n", tick, below(random, 4), events[below(random, 4)], below(random, 3), below(random, 256))
	}
	return plain[:size]
}

// patchwork has runs and copies of every scale, near and far.
func patchwork(seed, size int) []byte {
	random := seeded(seed)
	scaled := func(bits int) int { return below(random, 1<<below(random, bits+1)) }
	plain, letters := []byte{1}, 2+scaled(8)
	for distance := 1; len(plain) < size; {
		plain = append(plain, noise(below(random, 1000), scaled(scaled(4)%11), letters)...)
		if below(random, 4) > 0 {
			distance = 1 + scaled(20)%len(plain)
		}
		for range scaled(4 + below(random, 7)) {
			plain = append(plain, plain[len(plain)-distance])
		}
	}
	return plain[:size]
}

// farRepeats has over 32,768 phrases between texts and their repeats.
func farRepeats() []byte {
	start := logLines(3, 2000)
	return slices.Concat(start, noise(4, 5000, 200), noise(5, 33000, 40), start, make([]byte, 70000), start[500:])
}

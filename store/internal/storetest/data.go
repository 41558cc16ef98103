package storetest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"lz78fs/huffman"
	"lz78fs/lz78"
)

var raced = sync.OnceValue(func() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
})

// Rounds picks a test's length: soak for make soak, and otherwise quick. The
// race detector is some twenty times slower, and gets a tenth.
func Rounds(quick, soak int) int {
	switch {
	case os.Getenv("LZ78FS_SOAK") != "":
		return soak
	case raced():
		return quick / 10
	}
	return quick
}

// Seeded returns a generator that always gives the same numbers.
func Seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 78)) }

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// RandomBytes cannot be compressed.
func RandomBytes(random *rand.Rand, length int) []byte {
	data := make([]byte, 0, length+8)
	for len(data) < length {
		data = binary.LittleEndian.AppendUint64(data, random.Uint64())
	}
	return data[:length]
}

var logLines = sync.OnceValue(func() (lines []string) {
	for random := Seeded(0); len(lines) < 1<<12; {
		lines = append(lines, fmt.Sprintf("level=%s request %d took %d ms\n",
			[]string{"info", "warn", "debug"}[random.IntN(3)], random.IntN(1e5), random.IntN(90)))
	}
	return lines
})

// LogText compresses as a log does.
func LogText(random *rand.Rand, length int) []byte {
	text, lines := make([]byte, 0, length+64), logLines()
	for len(text) < length {
		text = append(text, lines[random.IntN(len(lines))]...)
	}
	return text[:length]
}

// Overwritten returns a copy of content as a write of data would leave it.
func Overwritten(content, data []byte, offset int) []byte {
	content = bytes.Clone(content)
	if len(data) > 0 {
		content = Resized(content, max(len(content), offset+len(data)))
		copy(content[offset:], data)
	}
	return content
}

// ClassicLZ78 is the file that encode would write.
func ClassicLZ78(plain []byte) []byte {
	payload := make([]byte, lz78.MaxEncodedLen(len(plain)))
	n, _ := new(lz78.Encoder).Encode(payload, plain)
	return append([]byte{0xEF, 0xBE, 0xAD, 0x8B, 0xA4, 0x81, 0, 0}, payload[:n]...)
}

// ClassicHuffman is the file that encode --codec huffman would write.
func ClassicHuffman(plain []byte) []byte {
	block := make([]byte, 2*len(plain)+1024)
	n, _ := new(huffman.Encoder).Encode(block, plain)
	file := []byte{0xAD, 0xBB, 0xEF, 0xBE, 0xA4, 0x81, block[0], block[1]}
	for i := range 8 {
		file = append(file, byte(uint64(len(plain))>>(8*i)))
	}
	return append(file, block[2:n]...)
}

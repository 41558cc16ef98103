package lz78

import (
	"bytes"
	"compress/lzw"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	benchBytes = 4 << 20
)

// toolchainFiles joins the Go installation's files that match pattern.
func toolchainFiles(b *testing.B, pattern string) (data []byte) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		b.Skip("no Go installation to take data from:", err)
	}
	paths, _ := filepath.Glob(filepath.Join(strings.TrimSpace(string(root)), pattern))
	for _, path := range paths {
		if len(data) >= benchBytes {
			return data[:benchBytes]
		}
		content, err := os.ReadFile(path)
		if err != nil {
			b.Fatal(err)
		}
		data = append(data, content...)
	}
	return data
}

func jsonLog() (data []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	routes := []string{"login", "orders", "search", "health", "cart/items"}
	for ms := 0; len(data) < benchBytes; ms += random.IntN(40) {
		data = fmt.Appendf(data, `{"time":"2025-03-01T10:%02d:%02d.%03dZ","level":"info","path":"/api/%s","user":%d,"request":"%08x","ms":%d}`+"\n",
			ms/60000, ms/1000%60, ms%1000, routes[random.IntN(len(routes))], random.IntN(5000), random.Uint32(), random.IntN(300))
	}
	return data[:benchBytes]
}

type benchInput struct {
	name   string
	chunks [][]byte
}

func benchInputs(b *testing.B) []benchInput {
	cut := func(data []byte, size int) [][]byte { return slices.Collect(slices.Chunk(data, size)) }
	source := toolchainFiles(b, "src/[n-z]*/*.go")
	return []benchInput{
		{"source", cut(source, chunkBytes)},
		{"executable", cut(toolchainFiles(b, "bin/*"), chunkBytes)},
		{"log", cut(jsonLog(), chunkBytes)},
		{"small", cut(source, 4<<10)},
	}
}

// BenchmarkChunks times both directions beside compress/lzw.
func BenchmarkChunks(b *testing.B) {
	for _, input := range benchInputs(b) {
		b.Run(input.name+"/lz78", func(b *testing.B) { benchCodec(b, input.chunks, new(ownCodec)) })
		b.Run(input.name+"/lzw", func(b *testing.B) { benchCodec(b, input.chunks, new(lzwCodec)) })
	}
}

type chunkCodec interface {
	encode(dst, src []byte) []byte
	decode(dst, src []byte) error
}

func benchCodec(b *testing.B, chunks [][]byte, codec chunkCodec) {
	buf := make([]byte, 2*chunkBytes)
	var streams [][]byte
	plain, stored := 0, 0
	for _, chunk := range chunks {
		stream := slices.Clone(codec.encode(buf, chunk))
		streams, plain, stored = append(streams, stream), plain+len(chunk), stored+len(stream)
	}
	b.Run("encode", func(b *testing.B) {
		b.SetBytes(int64(plain))
		b.ReportAllocs()
		for b.Loop() {
			for _, chunk := range chunks {
				codec.encode(buf, chunk)
			}
		}
		b.ReportMetric(float64(plain)/float64(stored), "ratio")
	})
	b.Run("decode", func(b *testing.B) {
		b.SetBytes(int64(plain))
		b.ReportAllocs()
		for b.Loop() {
			for i, stream := range streams {
				if err := codec.decode(buf[:len(chunks[i])], stream); err != nil {
					b.Fatal(err)
				}
			}
		}
	})
}

type ownCodec struct {
	encoder Encoder
	decoder Decoder
}

func (c *ownCodec) encode(dst, src []byte) []byte {
	n, _ := c.encoder.Encode(dst, src)
	return dst[:n]
}

func (c *ownCodec) decode(dst, src []byte) error {
	_, err := c.decoder.Decode(dst, src)
	return err
}

type lzwCodec struct {
	writer lzw.Writer
	reader lzw.Reader
}

func (c *lzwCodec) encode(dst, src []byte) []byte {
	out := bytes.NewBuffer(dst[:0])
	c.writer.Reset(out, lzw.LSB, 8)
	_, _ = c.writer.Write(src) // a bytes.Buffer cannot fail
	_ = c.writer.Close()
	return out.Bytes()
}

func (c *lzwCodec) decode(dst, src []byte) error {
	c.reader.Reset(bytes.NewReader(src), lzw.LSB, 8)
	_, err := io.ReadFull(&c.reader, dst)
	return err
}

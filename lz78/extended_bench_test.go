package lz78

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/klauspost/compress/zstd"
)

// BenchmarkExtended times some levels beside zstd's fastest and its level 6.
func BenchmarkExtended(b *testing.B) {
	for _, input := range benchInputs(b) {
		for _, level := range []int{MinLevel, DefaultLevel, 6, MaxLevel} {
			b.Run(fmt.Sprintf("%s/lz78:%d", input.name, level), func(b *testing.B) { benchCodec(b, input.chunks, &extendedCodec{level: level}) })
		}
		for _, level := range []int{1, 6} {
			b.Run(fmt.Sprintf("%s/zstd:%d", input.name, level), func(b *testing.B) { benchCodec(b, input.chunks, newZstdCodec(b, level)) })
		}
	}
}

// BenchmarkExtendedAwkward shows that no kind of input makes a level slow.
func BenchmarkExtendedAwkward(b *testing.B) {
	nearRepeats := bytes.Repeat(sample(1, 100, 256, 1), chunkBytes/100)
	for i, flaw := range sample(2, len(nearRepeats)/101, 256, 1) {
		nearRepeats[101*i] = flaw
	}
	for _, input := range []struct {
		name  string
		plain []byte
	}{
		{"run", make([]byte, chunkBytes)},
		{"runs", sample(1, chunkBytes, 2, 120)},
		{"period", bytes.Repeat([]byte("abcdefg"), chunkBytes/7)},
		{"nearRepeats", nearRepeats},
		{"twoSymbols", sample(1, chunkBytes, 2, 1)},
		{"fourSymbols", sample(1, chunkBytes, 4, 1)},
		{"eightSymbols", sample(1, chunkBytes, 8, 1)},
		{"base64", sample(1, chunkBytes, 64, 1)},
		{"random", sample(1, chunkBytes, 256, 1)},
	} {
		for level := MinLevel; level <= MaxLevel; level++ {
			b.Run(fmt.Sprintf("%s/lz78:%d", input.name, level), func(b *testing.B) { benchCodec(b, [][]byte{input.plain}, &extendedCodec{level: level}) })
		}
	}
}

type extendedCodec struct {
	level   int
	encoder BlockEncoder
	decoder BlockDecoder
}

func (c *extendedCodec) encode(dst, src []byte) []byte {
	n, _ := c.encoder.Encode(dst, src, c.level)
	return dst[:n]
}

func (c *extendedCodec) decode(dst, src []byte) error { return c.decoder.Decode(dst, src) }

type zstdCodec struct {
	encoder *zstd.Encoder
	decoder *zstd.Decoder
}

func newZstdCodec(b *testing.B, level int) zstdCodec {
	encoder, err := zstd.NewWriter(nil, zstd.WithWindowSize(MaxBlockSize), zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(level)),
		zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false))
	if err != nil {
		b.Fatal(err)
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	if err != nil {
		b.Fatal(err)
	}
	return zstdCodec{encoder, decoder}
}

func (c zstdCodec) encode(dst, src []byte) []byte { return c.encoder.EncodeAll(src, dst[:0]) }

func (c zstdCodec) decode(dst, src []byte) error {
	_, err := c.decoder.DecodeAll(src, dst[:0])
	return err
}

// Package codec turns one chunk into a record's payload and back, choosing
// for each chunk the kind that pays.
package codec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/klauspost/compress/zstd"

	"lz78fs/huffman"
	"lz78fs/lz78"
	"lz78fs/store/internal/format"
)

// Coder holds the codecs' reusable tables. The zero value is ready. It is not
// safe for concurrent use.
type Coder struct {
	// The large tables are made on first use: most Coders work in one direction.
	blockEncoder   lz78.BlockEncoder
	blockDecoder   lz78.BlockDecoder
	lz78Encoder    *lz78.Encoder
	lz78Decoder    *lz78.Decoder
	huffmanEncoder huffman.Encoder
	huffmanDecoder huffman.Decoder
	zstdEncoders   [zstd.SpeedBestCompression + 1]*zstd.Encoder
	zstdDecoder    *zstd.Decoder
	zstdOutput     []byte
}

func made[T lz78.Encoder | lz78.Decoder](table **T) *T {
	if *table == nil {
		*table = new(T)
	}
	return *table
}

// Choice is the kind that a user wants, and its level if it has levels.
type Choice struct {
	Kind  format.Kind
	Level int
}

// Recipe is how a record remembers the choice.
func (c Choice) Recipe() format.Recipe {
	if c.Kind != format.ExtendedLZ78 && c.Kind != format.Zstd {
		c.Level = 0
	}
	return format.RecipeOf(c.Kind, c.Level)
}

// Encode writes plain's payload into dst, which must be as long as plain. It
// uses the wanted kind where that saves space.
func (c *Coder) Encode(dst, plain []byte, want Choice) (kind format.Kind, length int) {
	// A smaller saving is not worth decoding for.
	room := dst[:len(plain)-len(plain)/64-1]
	ok := false
	switch want.Kind {
	case format.ExtendedLZ78:
		kind = format.ExtendedLZ78
		length, ok = c.blockEncoder.Encode(room, plain, want.Level)
	case format.LZ78:
		kind, length, ok = c.encodeLZ78OrHuffman(room, plain)
	case format.Huffman:
		kind = format.Huffman
		if !sampleOf(plain).evenBytes {
			length, ok = c.huffmanEncoder.Encode(room, plain)
		}
	case format.Zstd:
		kind = format.Zstd
		length, ok = c.encodeZstd(room, plain, want.Level)
	}
	if !ok {
		return format.Stored, copy(dst, plain)
	}
	return kind, length
}

func (c *Coder) encodeLZ78OrHuffman(dst, plain []byte) (kind format.Kind, length int, ok bool) {
	s := sampleOf(plain)
	if !s.noRepeats {
		length, ok = made(&c.lz78Encoder).Encode(dst, plain)
	}
	if s.evenBytes || ok && length <= len(plain)/4*3 {
		return format.LZ78, length, ok
	}
	toBeat := len(dst)
	if ok {
		toBeat = length - length/32
	}
	var counts [256]uint64
	if huffman.Count(&counts, plain); huffman.EncodedLen(&counts) > int64(toBeat) {
		return format.LZ78, length, ok
	}
	length, ok = c.huffmanEncoder.Encode(dst, plain)
	return format.Huffman, length, ok
}

// encodeZstd takes no sample: zstd skips through data without matches by
// itself, and finds distant repeats that a sample would miss.
func (c *Coder) encodeZstd(dst, plain []byte, level int) (int, bool) {
	speed := zstd.EncoderLevelFromZstd(level)
	if c.zstdEncoders[speed] == nil {
		// With the window set before the level, a default chunk stays one block, which is faster.
		encoder, err := zstd.NewWriter(nil, zstd.WithWindowSize(1<<format.MaxChunkShift), zstd.WithEncoderLevel(speed),
			zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false), zstd.WithLowerEncoderMem(true))
		if err != nil {
			return 0, false
		}
		c.zstdEncoders[speed] = encoder
	}
	c.zstdOutput = c.zstdEncoders[speed].EncodeAll(plain, c.zstdOutput[:0])
	return copy(dst, c.zstdOutput), len(c.zstdOutput) <= len(dst)
}

// Decode fills plain from a payload of the given kind.
func (c *Coder) Decode(plain, payload []byte, kind format.Kind) error {
	var length int
	var err error
	switch kind {
	case format.Stored:
		copy(plain, payload)
		length = len(payload)
	case format.ExtendedLZ78:
		length, err = len(plain), c.blockDecoder.Decode(plain, payload)
	case format.LZ78:
		length, err = made(&c.lz78Decoder).Decode(plain, payload)
	case format.Huffman:
		length, err = len(plain), c.huffmanDecoder.Decode(plain, payload)
	case format.Zstd:
		length, err = c.decodeZstd(plain, payload)
	default:
		err = fmt.Errorf("unknown codec %d", kind)
	}
	if err == nil && length != len(plain) {
		return errors.New("a chunk decodes to the wrong length")
	}
	return err
}

func (c *Coder) decodeZstd(plain, payload []byte) (int, error) {
	if c.zstdDecoder == nil {
		decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1),
			zstd.WithDecoderMaxMemory(2<<format.MaxChunkShift), zstd.WithDecodeAllCapLimit(true))
		if err != nil {
			return 0, err
		}
		c.zstdDecoder = decoder
	}
	// Spare room lets the decoder copy in whole blocks, which outweighs the copy here.
	const spare = 64
	c.zstdOutput = slices.Grow(c.zstdOutput[:0], len(plain)+spare)
	out, err := c.zstdDecoder.DecodeAll(payload, c.zstdOutput[:0:len(plain)+spare])
	copy(plain, out)
	return len(out), err
}

package main

import (
	"bytes"
	"compress/lzw"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"

	"lz78fs/lz78"
)

const classicCodec, fastestZstd, lzwCodec = "lz78:classic", "zstd:1", "compress/lzw"

func levelName(level int) string { return fmt.Sprint("lz78:", level) }

// blockCodec fills dst, and returns the part that it used.
type blockCodec struct {
	name           string
	encode, decode func(dst, src []byte) ([]byte, error)
}

func blockCodecs() (codecs []blockCodec, err error) {
	for level := lz78.MinLevel; level <= lz78.MaxLevel; level++ {
		codecs = append(codecs, extendedCodec(level))
	}
	fastest, fastestErr := zstdCodec(1)
	better, betterErr := zstdCodec(6)
	return append(codecs, fastest, better, pairCodec(), standardCodec()), errors.Join(fastestErr, betterErr)
}

func extendedCodec(level int) blockCodec {
	encoder, decoder := new(lz78.BlockEncoder), new(lz78.BlockDecoder)
	return blockCodec{levelName(level), func(dst, src []byte) ([]byte, error) {
		n, ok := encoder.Encode(dst, src, level)
		if !ok {
			return nil, io.ErrShortBuffer
		}
		return dst[:n], nil
	}, func(dst, src []byte) ([]byte, error) { return dst, decoder.Decode(dst, src) }}
}

// zstdCodec has the settings that a mount gives it.
func zstdCodec(level int) (blockCodec, error) {
	encoder, encoderErr := zstd.NewWriter(nil, zstd.WithWindowSize(mebibyte), zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(level)),
		zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false), zstd.WithLowerEncoderMem(true))
	decoder, decoderErr := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	return blockCodec{
		fmt.Sprint("zstd:", level),
		func(dst, src []byte) ([]byte, error) { return encoder.EncodeAll(src, dst[:0]), nil },
		func(dst, src []byte) ([]byte, error) { return decoder.DecodeAll(src, dst[:0]) },
	}, errors.Join(encoderErr, decoderErr)
}

func pairCodec() blockCodec {
	encoder, decoder := new(lz78.Encoder), new(lz78.Decoder)
	return blockCodec{classicCodec, func(dst, src []byte) ([]byte, error) {
		n, ok := encoder.Encode(dst, src)
		if !ok {
			return nil, io.ErrShortBuffer
		}
		return dst[:n], nil
	}, func(dst, src []byte) ([]byte, error) {
		n, err := decoder.Decode(dst, src)
		return dst[:n], err
	}}
}

func standardCodec() blockCodec {
	writer, reader := new(lzw.Writer), new(lzw.Reader)
	return blockCodec{lzwCodec, func(dst, src []byte) ([]byte, error) {
		out := bytes.NewBuffer(dst[:0])
		writer.Reset(out, lzw.LSB, 8)
		_, err := writer.Write(src)
		err = errors.Join(err, writer.Close())
		return out.Bytes(), err
	}, func(dst, src []byte) ([]byte, error) {
		reader.Reset(bytes.NewReader(src), lzw.LSB, 8)
		n, err := io.ReadFull(reader, dst)
		return dst[:n], err
	}}
}

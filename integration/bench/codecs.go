package main

import (
	"bytes"
	"compress/lzw"
	"errors"
	"io"
	"slices"

	"lz78fs/lz78"
	"lz78fs/store"
)

const (
	codecsSection = "Codecs"
	compressible  = "all three compressible"
	// codecChunks of each kind of data are picked, evenly spaced.
	codecChunks = 96
)

// blockCodec fills dst, and returns the part that it used.
type blockCodec struct {
	name           string
	encode, decode func(dst, src []byte) ([]byte, error)
}

func ourCodec() blockCodec {
	encoder, decoder := new(lz78.Encoder), new(lz78.Decoder)
	return blockCodec{"LZ78", func(dst, src []byte) ([]byte, error) {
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
	return blockCodec{"compress/lzw", func(dst, src []byte) ([]byte, error) {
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

func spacedChunks(data []byte) (chunks [][]byte) {
	for i := range codecChunks {
		chunks = append(chunks, data[i*(len(data)/codecChunks):][:store.DefaultChunkSize])
	}
	return chunks
}

func (b *bench) codecs() error {
	source, executables, logs := spacedChunks(b.data.source), spacedChunks(b.data.executables), spacedChunks(b.data.logs)
	for range b.Rounds {
		for _, kind := range []struct {
			name   string
			chunks [][]byte
		}{
			{"Go source", source}, {"executables", executables}, {"logs", logs},
			{compressible, slices.Concat(source, executables, logs)}, {"random", spacedChunks(b.data.random)},
		} {
			for _, codec := range []blockCodec{ourCodec(), standardCodec()} {
				if err := b.measureCodec(codec, kind.name, kind.chunks); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (b *bench) measureCodec(codec blockCodec, kind string, chunks [][]byte) error {
	encodedBuffer, plainBuffer := make([]byte, 2*store.DefaultChunkSize), make([]byte, store.DefaultChunkSize)
	var encoding, decoding float64
	var stored int
	for _, chunk := range chunks {
		var encoded, plain []byte
		encodeTime, encodeErr := timed(func() (err error) { encoded, err = codec.encode(encodedBuffer, chunk); return err })
		decodeTime, decodeErr := timed(func() (err error) { plain, err = codec.decode(plainBuffer, encoded); return err })
		if err := errors.Join(encodeErr, decodeErr, sameData(plain, chunk)); err != nil {
			return err
		}
		encoding, decoding, stored = encoding+encodeTime, decoding+decodeTime, stored+len(encoded)
	}
	total := len(chunks) * store.DefaultChunkSize
	b.results.add(codecsSection, codec.name+" encode, MB/s", kind, megabytesPerSecond(total, encoding))
	b.results.add(codecsSection, codec.name+" decode, MB/s", kind, megabytesPerSecond(total, decoding))
	b.results.add(codecsSection, codec.name+" size ratio", kind, float64(total)/float64(stored))
	return nil
}

var errWrongData = errors.New("the data read back differs from what was written")

func sameData(got, want []byte) error {
	if !bytes.Equal(got, want) {
		return errWrongData
	}
	return nil
}

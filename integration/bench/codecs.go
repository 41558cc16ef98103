package main

import (
	"bytes"
	"errors"
	"slices"

	"lz78fs/store"
)

const (
	encodingSection   = "Codecs: encoding on one core, MB/s"
	decodingSection   = "Codecs: decoding on one core, MB/s"
	chunkRatioSection = "Codecs: size ratio in 128 KiB chunks"

	encodes, decodes = " encode", " decode"
	compressible     = "all of those"
	// codecChunks of each kind of data are picked, evenly spaced.
	codecChunks = 96
)

// effort is what a codec took for some chunks.
type effort struct {
	encoding, decoding float64
	plain, stored      int
}

func (e effort) plus(f effort) effort {
	return effort{e.encoding + f.encoding, e.decoding + f.decoding, e.plain + f.plain, e.stored + f.stored}
}

func (b *bench) codecs() error {
	codecs, err := blockCodecs()
	if err != nil {
		return err
	}
	record := func(codec, kind string, e effort) {
		b.results.add(encodingSection, codec+encodes, kind, megabytesPerSecond(e.plain, e.encoding))
		b.results.add(decodingSection, codec+decodes, kind, megabytesPerSecond(e.plain, e.decoding))
		b.results.add(chunkRatioSection, codec, kind, float64(e.plain)/float64(e.stored))
	}
	for range b.Rounds {
		totals := map[string]effort{}
		for i, k := range append(slices.Clone(b.data.kinds), kind{name: "random", content: b.data.random}) {
			for _, codec := range codecs {
				if i == len(b.data.kinds) {
					record(codec.name, compressible, totals[codec.name])
				}
				e, err := codec.measure(k.content, b.scaled(codecChunks))
				if err = errors.Join(err, b.ctx.Err()); err != nil {
					return err
				}
				record(codec.name, k.name, e)
				totals[codec.name] = totals[codec.name].plus(e)
			}
		}
	}
	return nil
}

func (c blockCodec) measure(data []byte, chunks int) (total effort, err error) {
	const size = store.DefaultChunkSize
	// The spare capacity lets zstd's decoder take its fast path.
	encodedBuffer, plainBuffer := make([]byte, 2*size), make([]byte, size, 2*size)
	for i := range chunks + 1 {
		chunk := data[i*((len(data)-size)/chunks):][:size]
		var encoded, plain []byte
		encodeTime, encodeErr := timed(func() (err error) { encoded, err = c.encode(encodedBuffer, chunk); return err })
		decodeTime, decodeErr := timed(func() (err error) { plain, err = c.decode(plainBuffer, encoded); return err })
		if err := errors.Join(encodeErr, decodeErr, sameData(plain, chunk)); err != nil {
			return total, err
		}
		// The first chunk pays for making tables and touching buffers.
		if i > 0 {
			total = total.plus(effort{encodeTime, decodeTime, size, len(encoded)})
		}
	}
	return total, nil
}

var errWrongData = errors.New("the data read back differs from what was written")

func sameData(got, want []byte) error {
	if !bytes.Equal(got, want) {
		return errWrongData
	}
	return nil
}

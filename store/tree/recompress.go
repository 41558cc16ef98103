package tree

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"lz78fs/store"
)

// Recompress rewrites every file of a backing directory without waste, and
// turns classic files into blobs. With a nil codec or a zero chunk size, each
// file keeps its own.
func Recompress(ctx context.Context, backing string, codec *store.Codec, chunkSize int, observer Observer) (Summary, error) {
	settings := fmt.Sprint(codec, " ", chunkSize)
	return inPlace(ctx, backing, observer, plan{kind: recompressJob, views: conversion{from: asBlob, to: asBlob}, convert: func(r *replacer, file inode, src *os.File) error {
		if r.done[file.path] == settings {
			return r.skip()
		}
		now, err := store.Describe(descriptor(src))
		if err != nil {
			return err
		}
		policy := store.Policy{Codec: ownCodec(now), ChunkSize: cmp.Or(chunkSize, now.ChunkSize)}
		if codec != nil {
			policy.Codec = *codec
		}
		c := packing(policy)
		if c.from = asBlob; codec == nil {
			c.write = func(j *job, m *meter, dst *os.File, src content) error {
				return j.writeBlob(dst, policy, src.Size(), func(blob *store.File) error { return j.moveChunks(m, blob, src.(blobContent).File) })
			}
		}
		return r.replace(file, src, c, settings)
	}})
}

// ownCodec guesses what a file was written with. Any codec stores some chunks
// as they are, and LZ78 some as Huffman.
func ownCodec(d store.Description) store.Codec {
	for _, name := range []string{"zstd", "lz78", "huffman", "none"} {
		if codec, err := store.ParseCodec(name); err == nil && d.Codecs[name].Chunks > 0 {
			return codec
		}
	}
	return store.Codec{}
}

// moveChunks encodes nothing again where the chunk size stays.
func (j *job) moveChunks(m *meter, dst, src *store.File) error {
	const stride = 64 << 20
	for offset := int64(0); j.ctx.Err() == nil; offset += stride {
		data, found, err := src.NextData(offset)
		if err != nil || !found {
			return err
		}
		offset = data - data%stride
		if _, err := dst.CopyFrom(src, offset, offset, stride); err != nil {
			return err
		}
		m.reach(0.7 * float64(offset) / float64(src.Size()))
	}
	return j.ctx.Err()
}

package main

import (
	"context"

	"lz78fs/store"
	"lz78fs/store/tree"
)

type recompressCommand struct {
	Backing   string       `arg:"" help:"The backing directory."`
	Codec     *store.Codec `placeholder:"CODEC" help:"lz78, lz78:1 to lz78:9, lz78:classic, huffman, zstd, zstd:LEVEL or none. By default, each file keeps its own."`
	ChunkSize chunkSize    `placeholder:"SIZE" help:"A power of two from 16KiB to 1MiB. By default, each file keeps its own."`
}

func (*recompressCommand) Help() string {
	return `Rewrites every file, and turns classic files into blobs. If it is stopped or killed, the same command finishes the job.

Examples:

	lz78fs recompress backing
	lz78fs recompress --codec lz78:9 --chunk-size 1MiB backing/archive`
}

func (c *recompressCommand) Run() error {
	if err := refuseMounted(c.Backing); err != nil {
		return err
	}
	return convert("recompressing", "Recompressed", func(ctx context.Context, observer tree.Observer) (tree.Summary, error) {
		return tree.Recompress(ctx, c.Backing, c.Codec, int(c.ChunkSize), observer)
	})
}

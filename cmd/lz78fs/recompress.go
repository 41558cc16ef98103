package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"lz78fs/internal/backing"
	"lz78fs/store"
	"lz78fs/store/tree"
)

type recompressCommand struct {
	Path      string        `arg:"" help:"A mount or any path in one, or a backing directory that is not mounted."`
	Codec     *store.Codec  `placeholder:"CODEC" help:"lz78, lz78:1 to lz78:9, lz78:classic, huffman, zstd, zstd:LEVEL or none. By default, each file keeps its own."`
	ChunkSize chunkSize     `placeholder:"SIZE" help:"A power of two from 16KiB to 1MiB. By default, each file keeps its own."`
	Parity    *store.Parity `placeholder:"PERCENT" help:"Seal with this much parity, from 1% to 50%, so that damage can be repaired. 0 removes it. By default, each file keeps its own."`
	OlderThan age           `placeholder:"AGE" help:"Only files last modified longer ago than this, such as 36h, 7d or 2w."`
	MinSize   fileSize      `placeholder:"SIZE" help:"Only files of at least this plain size. A seal costs a small file up to 12KiB."`
	JSON      bool          `help:"Print the result as JSON."`
}

func (*recompressCommand) Help() string {
	return `Drops waste, turns classic files into blobs, and passes over files that are as asked. In a mount, programs carry on, and files open for writing are skipped. If it is stopped or killed, the same command finishes the job.

Examples:

	lz78fs recompress /srv/logs --older-than 7d --min-size 1MiB --codec lz78:9 --parity 5%
	lz78fs recompress --codec lz78:9 --chunk-size 1MiB backing/archive`
}

func (c *recompressCommand) Run() error {
	how := tree.Recompression{Goal: store.Goal{Codec: c.Codec, ChunkSize: int(c.ChunkSize), Parity: c.Parity}, MinSize: int64(c.MinSize)}
	if c.OlderThan > 0 {
		how.Before = time.Now().Add(-time.Duration(c.OlderThan))
	}
	path, err := openJobPath(c.Path)
	defer path.close()
	switch {
	case err != nil:
	case path.mount != nil:
		var live *liveRewriter
		if live, err = newLiveRewriter(path, how.Goal); err == nil {
			defer live.close()
			how.Live = live.rewrite
		}
	default:
		if err = refuseMounted(path.shown); err != nil {
			err = fmt.Errorf("%w; or give recompress the path in the mount", err)
		}
	}
	if err != nil {
		return err
	}
	report, err := runJob("recompressing", func(ctx context.Context, observer tree.Observer) (tree.RecompressReport, error) {
		return tree.RecompressAs(backing.Routes{Tree: path.route}.In(ctx), path.shown, how, observer)
	})
	if err != nil && report.Summary() == (tree.Summary{}) {
		return err
	} else if c.JSON {
		return errors.Join(failure(report.Summary(), err), emitJSON(report))
	}
	line := summaryLine("Recompressed", report.Summary())
	if report.TooRecent > 0 {
		line += fmt.Sprintf(" Too recent: %s.", files(report.TooRecent))
	}
	if report.TooSmall > 0 {
		line += fmt.Sprintf(" Too small: %s.", files(report.TooSmall))
	}
	if report.InUse > 0 {
		line += fmt.Sprintf(" Skipped as open for writing: %s.", files(report.InUse))
	}
	return errors.Join(failure(report.Summary(), err), emit(line+"\n"))
}

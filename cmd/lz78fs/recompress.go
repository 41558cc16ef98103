package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"lz78fs/fs"
	"lz78fs/store"
	"lz78fs/store/tree"
)

type recompressCommand struct {
	Path      string        `arg:"" help:"A mount or any path in one, or a backing directory that is not mounted."`
	Codec     *store.Codec  `placeholder:"CODEC" help:"lz78, lz78:1 to lz78:9, lz78:classic, huffman, zstd, zstd:LEVEL or none. By default, each file keeps its own."`
	ChunkSize chunkSize     `placeholder:"SIZE" help:"A power of two from 16KiB to 1MiB. By default, each file keeps its own."`
	Parity    *store.Parity `placeholder:"PERCENT" help:"Seal with this much parity, from 1% to 50%, so that damage can be repaired. 0 removes it. By default, each file keeps its own."`
	OlderThan age           `placeholder:"AGE" help:"Only files last modified longer ago than this, such as 36h, 7d or 2w."`
	JSON      bool          `help:"Print the result as JSON."`
}

func (*recompressCommand) Help() string {
	return `Drops waste, turns classic files into blobs, and passes over files that are as asked. In a mount, programs carry on, and files open for writing are skipped. If it is stopped or killed, the same command finishes the job.

Examples:

	lz78fs recompress /srv/logs --older-than 7d --codec lz78:9 --parity 5%
	lz78fs recompress --codec lz78:9 --chunk-size 1MiB backing/archive`
}

func (c *recompressCommand) Run() error {
	how := tree.Recompression{Goal: store.Goal{Codec: c.Codec, ChunkSize: int(c.ChunkSize), Parity: c.Parity}}
	if c.OlderThan > 0 {
		how.Before = time.Now().Add(-time.Duration(c.OlderThan))
	}
	backing, mount, err := backingOf(c.Path)
	switch {
	case err != nil:
	case mount != nil:
		how.Live, err = liveRewriter(*mount, backing, how.Goal)
	default:
		if err = refuseMounted(backing); err != nil {
			err = fmt.Errorf("%w; or give recompress the path in the mount", err)
		}
	}
	if err != nil {
		return err
	}
	report, err := runJob("recompressing", func(ctx context.Context, observer tree.Observer) (tree.RecompressReport, error) {
		return tree.RecompressAs(ctx, backing, how, observer)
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
	if report.InUse > 0 {
		line += fmt.Sprintf(" Skipped as open for writing: %s.", files(report.InUse))
	}
	return errors.Join(failure(report.Summary(), err), emit(line+"\n"))
}

// liveRewriter serves a job on backing, a directory or a file under the mount's backing directory.
func liveRewriter(mount fs.MountInfo, backing string, goal store.Goal) (tree.Rewriter, error) {
	if err := mount.MayRewrite(); err != nil {
		return nil, err
	}
	if info, err := os.Stat(backing); err == nil && !info.IsDir() {
		backing = filepath.Dir(backing)
	}
	dir, err := os.OpenRoot(mount.MountPoint + strings.TrimPrefix(backing, mount.Backing))
	return func(ctx context.Context, path string, modTime time.Time, progress func(float64)) (bool, error) {
		rewritten, err := mount.Rewrite(ctx, dir, path, goal, modTime, progress)
		switch {
		case errors.Is(err, fs.ErrInUse):
			return false, tree.ErrInUse
		case errors.Is(err, syscall.ECONNABORTED):
			// The daemon died with the request, perhaps between a write and putting back the time.
			restoreTime(filepath.Join(backing, path), modTime)
		}
		return rewritten, err
	}, err
}

// restoreTime takes back only a time of the last moments.
func restoreTime(path string, modTime time.Time) {
	if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() && time.Since(info.ModTime()) < 5*time.Second {
		_ = os.Chtimes(path, time.Time{}, modTime) // the daemon's death is reported
	}
}

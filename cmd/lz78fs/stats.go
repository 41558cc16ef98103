package main

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"lz78fs/fs"
	"lz78fs/internal/backing"
	"lz78fs/store/tree"
)

type statsCommand struct {
	Path string `arg:"" help:"A mount, a backing directory, or any directory or file in one."`
	JSON bool   `help:"Print the result as JSON."`
}

func (*statsCommand) Help() string {
	return `Counts what is committed. For a live mount it adds the daemon's counters.

Examples:

	lz78fs stats mnt
	lz78fs stats --json backing/logs`
}

type statsResult struct {
	tree.Stats
	AllocationUnit int64      `json:"allocation_unit"`
	Mount          *fs.Status `json:"mount,omitempty"`
}

func (c *statsCommand) Run() error {
	path, err := openJobPath(c.Path)
	defer path.close()
	if err != nil {
		return err
	}
	result := statsResult{AllocationUnit: backing.AllocationUnit(path.reachable())}
	if mount := path.mount; mount != nil && !mount.Stale() {
		status, err := mount.Status()
		if err != nil {
			return err
		}
		result.Mount = &status
	}
	result.Stats, err = runJob("measuring", func(ctx context.Context, observer tree.Observer) (tree.Stats, error) {
		return tree.Measure(backing.Routes{Tree: path.route}.In(ctx), path.shown, observer)
	})
	if err != nil {
		return err
	}
	if c.JSON {
		err = emitJSON(result)
	} else {
		err = result.print()
	}
	if err != nil {
		return err
	}
	return failedIf(len(result.Unreadable) > 0)
}

func (r statsResult) print() error {
	out := newTable()
	out.row("Files", fmt.Sprint(r.Files))
	out.row("Plain size", formatSize(r.PlainBytes))
	out.row("Stored size", formatSize(r.StoredBytes))
	out.row("Ratio", ratio(r.PlainBytes, r.StoredBytes))
	out.row("Waste", formatSize(r.WasteBytes))
	out.row("Sealed", fmt.Sprintf("%s, %.0f%% of the plain size", files(r.SealedFiles), 100*float64(r.SealedBytes)/float64(max(r.PlainBytes, 1))))
	out.row("Parity", formatSize(r.ParityBytes))
	if a := r.Archive; a != nil {
		out.row("Archived", fmt.Sprintf("%s, %s stored as %s", files(a.Files), formatSize(a.PlainBytes), formatSize(a.StoredBytes)))
		out.row("Bundles", fmt.Sprint(a.Bundles))
	}
	out.row("Allocation unit", formatSize(r.AllocationUnit))
	if len(r.Codecs) > 0 {
		out.row()
		out.row("CODEC", "CHUNKS", "PLAIN", "STORED", "RATIO")
	}
	for _, name := range slices.Sorted(maps.Keys(r.Codecs)) {
		use := r.Codecs[name]
		out.row(name, fmt.Sprint(use.Chunks), formatSize(use.PlainBytes), formatSize(use.StoredBytes), ratio(use.PlainBytes, use.StoredBytes))
	}
	if len(r.Directories) > 0 {
		out.row()
		out.row("STORED", "PLAIN", "RATIO", "FILES", "DIRECTORY")
	}
	for _, dir := range r.Directories {
		out.row(formatSize(dir.StoredBytes), formatSize(dir.PlainBytes), ratio(dir.PlainBytes, dir.StoredBytes), fmt.Sprint(dir.Files), dir.Path)
	}
	if m := r.Mount; m != nil {
		out.row()
		out.row("Since mounting")
		out.row("Cache hits", fmt.Sprintf("%d of %d chunk reads", m.CacheHits, m.CacheHits+m.CacheMisses))
		out.row("Encoded", formatSize(m.BytesEncoded))
		out.row("Decoded", formatSize(m.BytesDecoded))
		out.row("Written to blobs", formatSize(m.BytesWritten))
		out.row("Errors", fmt.Sprint(m.Errors))
	}
	return out.emit()
}

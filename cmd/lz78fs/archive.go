package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"lz78fs/internal/backing"
	"lz78fs/store"
	"lz78fs/store/tree"
)

type archiveCommand struct {
	Paths     []string      `arg:"" name:"path" help:"A mount, a backing directory, or anything in one."`
	Undo      bool          `help:"Make the files loose again. An archive that is left empty is deleted."`
	OlderThan age           `placeholder:"AGE" help:"Only what was last modified longer ago than this, such as 36h, 7d or 2w."`
	Exclude   []string      `placeholder:"GLOB" sep:"none" help:"Leave loose what has this name or, with a slash, this path from PATH. ** spans directories. May be repeated."`
	Codec     *store.Codec  `placeholder:"CODEC" help:"lz78:9 (the default), lz78, lz78:1 to lz78:8, lz78:classic, huffman, zstd, zstd:LEVEL or none."`
	Parity    *store.Parity `placeholder:"PERCENT" help:"Seal new bundles with this much parity, from 1% to 50%, or 0 for none. By default, as the newest bundle is."`
	DryRun    bool          `help:"Change nothing, and estimate the result."`
	JSON      bool          `help:"Print the result as JSON."`
}

func (*archiveCommand) Help() string {
	return `Archived files share blocks, and equal content is stored once. A mount shows them as before, and they can still be changed. Each run also gives back the space of those that were deleted. Files open for writing are skipped. If it is stopped or killed, the same command finishes the job.

Examples:

	lz78fs archive /srv/backups --older-than 1d
	lz78fs archive backing --exclude '*.db' --exclude 'logs/**/current' --parity 5%
	lz78fs archive --undo mnt/project`
}

// archiveMemory is a soft limit, which has garbage collected before the job takes 512 MiB.
const archiveMemory = 416 << 20

func limitMemory() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(archiveMemory)
	}
}

func (c *archiveCommand) archiving() (tree.Archiving, error) {
	how := tree.Archiving{Undo: c.Undo, Exclude: c.Exclude, Codec: c.Codec, Parity: c.Parity, DryRun: c.DryRun}
	if c.OlderThan > 0 {
		how.Before = time.Now().Add(-time.Duration(c.OlderThan))
	}
	if c.Undo && (c.OlderThan > 0 || len(c.Exclude) > 0 || c.Codec != nil || c.Parity != nil) {
		return how, usagef("--undo takes none of --older-than, --exclude, --codec and --parity")
	}
	for _, glob := range c.Exclude {
		if glob == "" || !doublestar.ValidatePattern(glob) {
			return how, usagef("--exclude: %q is not a glob such as '*.db' or 'logs/**/current'", glob)
		}
	}
	return how, nil
}

func (c *archiveCommand) Run() error {
	how, err := c.archiving()
	if err != nil {
		return err
	}
	targets, err := findArchiveTargets(c.Paths, c.DryRun)
	defer targets.close()
	if err != nil {
		return err
	}
	limitMemory()
	label := "archiving"
	if c.Undo {
		label = "unarchiving"
	}
	total, wasInterrupted := tree.ArchiveReport{Failed: []tree.Failure{}}, false
	for i := 0; i < len(targets) && !wasInterrupted; i++ {
		target := targets[i]
		if how.Paths, how.Live = target.paths, nil; target.mount != nil {
			how.Live = target.take
		}
		report, jobErr := runJob(label, func(ctx context.Context, observer tree.Observer) (tree.ArchiveReport, error) {
			defer func() { wasInterrupted = ctx.Err() != nil }()
			return tree.Archive(backing.Routes{Tree: target.route}.In(ctx), target.shown, how, observer)
		})
		total.Add(report)
		err = errors.Join(err, jobErr)
	}
	if err != nil && total.Files+total.Directories+total.Reclaimed == 0 && (!c.JSON || len(total.Failed) == 0) {
		return err
	}
	if err = failure(tree.Summary{Failed: int64(len(total.Failed))}, err); c.JSON {
		return errors.Join(err, emitJSON(total))
	}
	return errors.Join(err, emit(c.summary(total)+"\n"))
}

func (c *archiveCommand) summary(r tree.ArchiveReport) string {
	done, would := "Archived", "Would archive"
	if c.Undo {
		done, would = "Unarchived", "Would unarchive"
	}
	line := summaryLine(done, tree.Summary{Converted: r.Files, Before: r.Before, After: r.After})
	if c.DryRun {
		line = fmt.Sprintf("%s %s: %s would become about %s.", would, files(r.Files), formatSize(r.Before), formatSize(r.After))
	}
	if r.Reclaimed > 0 {
		line += fmt.Sprintf(" Reclaimed: %s.", formatSize(r.Reclaimed))
	}
	for _, left := range []struct {
		why   string
		count int64
	}{{"Too recent", r.TooRecent}, {"Excluded", r.Excluded}, {"Skipped as in use", r.InUse}, {"Left loose as noted", r.Unfit}} {
		if left.count > 0 {
			line += fmt.Sprintf(" %s: %s.", left.why, files(left.count))
		}
	}
	return line
}

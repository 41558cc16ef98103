package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/alecthomas/kong"

	"lz78fs/internal/backing"
	"lz78fs/store"
	"lz78fs/store/tree"
)

// inPlaceFlags are common to pack and unpack.
type inPlaceFlags struct {
	InPlace bool   `help:"Convert the directory where it is."`
	Encoded string `enum:"ask,keep,convert" default:"ask" placeholder:"WHAT" help:"With --in-place, what to do with blobs and classic files found among plain files: keep or convert them. By default (ask), stop and name one."`
}

func (f inPlaceFlags) encoded() tree.Encoded {
	return map[string]tree.Encoded{"keep": tree.KeepEncoded, "convert": tree.ConvertEncoded}[f.Encoded]
}

// checkPaths runs before anything is written.
func (f inPlaceFlags) checkPaths(source, destination string) error {
	switch {
	case f.InPlace && destination != "":
		return usagef("--in-place takes one directory")
	case f.InPlace:
		return refuseMounted(source)
	case destination == "":
		return usagef("give a destination, or --in-place to convert %s where it is", source)
	case f.encoded() != tree.AskEncoded:
		return usagef("--encoded goes with --in-place")
	}
	return checkDestination(source, destination)
}

// explainAmbiguity adds the choice that the user has to make.
func explainAmbiguity(err error, choice string) error {
	if _, ok := errors.AsType[*tree.AmbiguousError](err); ok {
		return fmt.Errorf("%w, so nothing was changed; %s", err, choice)
	}
	return err
}

type packCommand struct {
	Source  string `arg:"" help:"The plain tree."`
	Backing string `arg:"" optional:"" help:"The backing directory to copy it into; made if missing."`
	Archive bool   `help:"Copy straight into the backing directory's archive, where files share blocks and equal content. The defaults are then lz78:9 and 1MiB chunks."`
	inPlaceFlags
	policyFlags
	Parity  store.Parity `placeholder:"PERCENT" help:"Seal each file, or each bundle of an archive, with this much parity, from 1% to 50%, so that damage can be repaired."`
	MinSize fileSize     `placeholder:"SIZE" help:"With --parity, pack smaller files without a seal, which costs up to 12KiB a file."`
	DryRun  bool         `help:"Change nothing; estimate each codec's saving, and the archive's, from a sample. With --archive, read every file for a closer estimate."`
}

func (*packCommand) Help() string {
	return `Keeps modes, owners, times, extended attributes, links and holes. If it is stopped or killed, the same command finishes the job. With --in-place, it also undoes an unfinished unpack.

Examples:

	lz78fs pack --dry-run logs
	lz78fs pack --codec lz78:9 --parity 5% --min-size 1MiB logs backing
	lz78fs pack --archive tonight backing/monday
	lz78fs pack --in-place logs`
}

func (c *packCommand) packing() tree.Packing {
	how := tree.Packing{Policy: c.policy(), MinSize: int64(c.MinSize)}
	how.Parity = c.Parity
	return how
}

// importing has the archive's defaults, in place of those of the flags that were not given.
func (c *packCommand) importing(parsed *kong.Context) tree.Importing {
	isGiven := func(flag string) bool {
		return slices.ContainsFunc(parsed.Path, func(p *kong.Path) bool { return p.Flag != nil && p.Flag.Name == flag })
	}
	how := tree.Importing{Policy: c.packing().Policy, InheritsParity: !isGiven("parity")}
	if !isGiven("codec") {
		how.Codec, _ = store.ParseCodec("lz78:9") // it is one
	}
	if !isGiven("chunk-size") {
		how.ChunkSize = store.MaxChunkSize
	}
	return how
}

func (c *packCommand) checkFlags() error {
	switch {
	case c.Archive && c.InPlace:
		return usagef("--archive does not go with --in-place; run: lz78fs pack --in-place %[1]s; and then: lz78fs archive %[1]s", c.Source)
	case c.Archive && c.MinSize > 0:
		return usagef("--min-size does not go with --archive, where --parity seals whole bundles and costs a small file nothing extra")
	case c.Archive && c.Backing == "" && !c.DryRun:
		return usagef("give the backing directory to copy %s into", c.Source)
	case c.MinSize > 0 && c.Parity == (store.Parity{}):
		return usagef("--min-size goes with --parity: pack stores every file, and leaves the smaller ones unsealed")
	}
	return nil
}

func (c *packCommand) Run(parsed *kong.Context) error {
	if err := c.checkFlags(); err != nil {
		return err
	}
	if c.Archive {
		limitMemory()
	}
	if c.DryRun {
		return c.estimate(c.importing(parsed))
	}
	if err := c.checkPaths(c.Source, c.Backing); err != nil {
		return err
	}
	err := convert("packing", "Packed", func(ctx context.Context, observer tree.Observer) (tree.Summary, error) {
		if c.InPlace {
			return c.packing().InPlace(ctx, c.Source, c.encoded(), observer)
		} else if c.Archive {
			return c.importing(parsed).Copy(ctx, c.Source, c.Backing, observer)
		}
		return c.packing().Copy(ctx, c.Source, c.Backing, observer)
	})
	return explainAmbiguity(err, "add --encoded=keep if this is a backing directory and they are packed already, "+
		"or --encoded=convert if they are your own files and must read back byte for byte")
}

func (c *packCommand) estimate(importing tree.Importing) error {
	var codecs []store.Codec
	for _, name := range []string{"lz78", "lz78:1", "lz78:9", "lz78:classic", "huffman", "zstd", c.Codec.String()} {
		if codec, err := store.ParseCodec(name); err == nil && !slices.Contains(codecs, codec) {
			codecs = append(codecs, codec)
		}
	}
	destination := cmp.Or(c.Backing, c.Source)
	estimate, err := runJob("sampling", func(ctx context.Context, observer tree.Observer) (tree.Estimate, error) {
		if c.Archive {
			return importing.Estimate(ctx, c.Source, c.Backing, observer)
		}
		return c.packing().EstimateBeside(ctx, c.Source, destination, codecs, importing.Policy, observer)
	})
	if err != nil {
		return err
	}
	out, basis := newTable(), fmt.Sprintf("%d samples", estimate.Samples)
	if c.Archive {
		basis = "all of them, with equal content counted once"
	}
	out.row(fmt.Sprintf("The files take %s now. Estimated from %s, in units of %s:", formatSize(estimate.Now), basis, formatSize(backing.AllocationUnit(destination))))
	columns := 4
	if c.Parity != (store.Parity{}) || estimate.ArchivedParity > 0 {
		columns++
	}
	out.row([]string{"CODEC", "STORED SIZE", "RATIO", "SAVING", "OF IT PARITY"}[:columns]...)
	addRow := func(name string, packed, parity int64) {
		saving := 100 * float64(estimate.Now-packed) / float64(max(estimate.Now, 1))
		out.row([]string{name, formatSize(packed), ratio(estimate.Now, packed), fmt.Sprintf("%.0f%%", saving), formatSize(parity)}[:columns]...)
	}
	for i, packed := range estimate.Packed {
		addRow(codecs[i].String(), packed, estimate.Parity[i])
	}
	if addRow("archive, "+importing.Codec.String(), estimate.Archived, estimate.ArchivedParity); !c.Archive {
		out.row("The archive also stores equal content only once. To count that, add --archive.")
	}
	return errors.Join(out.emit(), failedIf(estimate.Failed > 0))
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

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
	inPlaceFlags
	policyFlags
	Parity  store.Parity `placeholder:"PERCENT" help:"Seal each file with this much parity, from 1% to 50%, so that damage can be repaired."`
	MinSize fileSize     `placeholder:"SIZE" help:"With --parity, pack smaller files without a seal, which costs up to 12KiB a file."`
	DryRun  bool         `help:"Change nothing; estimate each codec's saving from a sample."`
}

func (*packCommand) Help() string {
	return `Keeps modes, owners, times, extended attributes, links and holes. If it is stopped or killed, the same command finishes the job. With --in-place, it also undoes an unfinished unpack.

Examples:

	lz78fs pack --dry-run logs
	lz78fs pack --codec lz78:9 --parity 5% --min-size 1MiB logs backing
	lz78fs pack --in-place logs`
}

func (c *packCommand) packing() tree.Packing {
	how := tree.Packing{Policy: c.policy(), MinSize: int64(c.MinSize)}
	how.Parity = c.Parity
	return how
}

func (c *packCommand) Run() error {
	if c.MinSize > 0 && c.Parity == (store.Parity{}) {
		return usagef("--min-size goes with --parity: pack stores every file, and leaves the smaller ones unsealed")
	}
	if c.DryRun {
		return c.estimate()
	}
	if err := c.checkPaths(c.Source, c.Backing); err != nil {
		return err
	}
	err := convert("packing", "Packed", func(ctx context.Context, observer tree.Observer) (tree.Summary, error) {
		if c.InPlace {
			return c.packing().InPlace(ctx, c.Source, c.encoded(), observer)
		}
		return c.packing().Copy(ctx, c.Source, c.Backing, observer)
	})
	return explainAmbiguity(err, "add --encoded=keep if this is a backing directory and they are packed already, "+
		"or --encoded=convert if they are your own files and must read back byte for byte")
}

func (c *packCommand) estimate() error {
	var codecs []store.Codec
	for _, name := range []string{"lz78", "lz78:1", "lz78:9", "lz78:classic", "huffman", "zstd", c.Codec.String()} {
		if codec, err := store.ParseCodec(name); err == nil && !slices.Contains(codecs, codec) {
			codecs = append(codecs, codec)
		}
	}
	destination := cmp.Or(c.Backing, c.Source)
	estimate, err := runJob("sampling", func(ctx context.Context, observer tree.Observer) (tree.Estimate, error) {
		return c.packing().Estimate(ctx, c.Source, destination, codecs, observer)
	})
	if err != nil {
		return err
	}
	out := newTable()
	out.row(fmt.Sprintf("The files take %s now. Estimated from %d samples, in units of %s:",
		formatSize(estimate.Now), estimate.Samples, formatSize(backing.AllocationUnit(destination))))
	columns := 4
	if c.Parity != (store.Parity{}) {
		columns++
	}
	out.row([]string{"CODEC", "STORED SIZE", "RATIO", "SAVING", "OF IT PARITY"}[:columns]...)
	for i, packed := range estimate.Packed {
		saving := 100 * float64(estimate.Now-packed) / float64(max(estimate.Now, 1))
		out.row([]string{codecs[i].String(), formatSize(packed), ratio(estimate.Now, packed), fmt.Sprintf("%.0f%%", saving), formatSize(estimate.Parity[i])}[:columns]...)
	}
	return errors.Join(out.emit(), failedIf(estimate.Failed > 0))
}

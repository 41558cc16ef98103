package main

import (
	"context"

	"lz78fs/store/tree"
)

type unpackCommand struct {
	Backing     string `arg:"" help:"The backing directory, or any directory or file in it, loose or archived."`
	Destination string `arg:"" optional:"" name:"dest" help:"Where to copy the plain tree; made if missing."`
	inPlaceFlags
}

func (*unpackCommand) Help() string {
	return `Keeps modes, owners, times, extended attributes, links and holes. If it is stopped or killed, the same command finishes the job. With --in-place, it also undoes an unfinished pack.

Examples:

	lz78fs unpack backing restored
	lz78fs unpack --in-place backing`
}

func (c *unpackCommand) Run() error {
	if err := c.checkPaths(c.Backing, c.Destination); err != nil {
		return err
	}
	err := convert("unpacking", "Unpacked", func(ctx context.Context, observer tree.Observer) (tree.Summary, error) {
		if c.InPlace {
			return tree.UnpackInPlace(ctx, c.Backing, c.encoded(), observer)
		}
		return tree.Unpack(ctx, c.Backing, c.Destination, observer)
	})
	return explainAmbiguity(err, "the tree also has plain files: add --encoded=convert if this is a backing directory; "+
		"if it is unpacked already and they are your own files, there is nothing to do")
}

package main

import (
	"context"
	"fmt"
	"slices"

	"lz78fs/internal/backing"
	"lz78fs/store"
	"lz78fs/store/tree"
)

type checkCommand struct {
	Backing string `arg:"" help:"A backing directory, a mount, or any directory or file in one."`
	JSON    bool   `help:"Print the result as JSON."`
	Repair  bool   `xor:"remedy" help:"Write back what parity can rebuild, and restore damaged parity."`
	From    string `placeholder:"COPY" help:"With --repair, also take what is missing from this other copy of the same path in the backing directory."`
	Salvage string `xor:"remedy" placeholder:"DEST" help:"Also write the tree here as plain files, with every intact chunk of the damaged ones."`
}

func (*checkCommand) Help() string {
	return `Changes nothing without --repair, and can run beside a live mount. The exit status is 1 if anything remains damaged or unreadable.

Examples:

	lz78fs check backing
	lz78fs check --repair --from /mnt/backup/backing backing
	lz78fs check --salvage rescued backing/db/main.sqlite`
}

func (c *checkCommand) Run() error {
	if c.From != "" && !c.Repair {
		return usagef("--from goes with --repair")
	}
	path, err := openJobPath(c.Backing)
	defer path.close()
	var from jobPath
	if err == nil && c.From != "" {
		from, err = openJobPath(c.From)
		defer from.close()
	}
	if err == nil && c.Salvage != "" {
		err = checkDestination(path.shown, c.Salvage)
	}
	if err == nil && c.Salvage != "" && path.served != nil {
		// The kernel knows where the directory has been moved to.
		err = checkDestination(path.route, c.Salvage)
	}
	if err != nil {
		return err
	}
	report, err := runJob("checking", func(ctx context.Context, observer tree.Observer) (tree.CheckReport, error) {
		ctx = backing.Routes{Tree: path.route, Copy: from.route, Served: servedAt(c.Backing, path)}.In(ctx)
		if c.Repair {
			return tree.Repair(ctx, path.shown, from.shown, observer)
		}
		return tree.Check(ctx, path.shown, c.Salvage, observer)
	})
	if err != nil {
		return err
	}
	if c.JSON {
		err = emitJSON(report)
	} else {
		err = c.print(report)
	}
	if err != nil {
		return err
	}
	return failedIf(len(report.Damaged)+len(report.Unreadable) > 0)
}

func byteRange(r store.Range) string {
	switch {
	case r.Length < 0:
		return "the whole file"
	case r.Length == 0:
		return "none of the content"
	}
	return fmt.Sprintf("bytes %d-%d", r.Offset, r.Offset+r.Length-1)
}

func (c *checkCommand) print(report tree.CheckReport) error {
	out := newTable()
	states := map[tree.State]int{}
	for _, file := range slices.Concat(report.Repaired, report.Damaged) {
		was := ""
		if states[file.State]++; file.State == tree.Repaired {
			was = "was "
		}
		for _, damage := range file.Ranges {
			out.row(fmt.Sprintf("%s: %sdamaged: %s: %s", file.Path, was, byteRange(store.Range{Offset: damage.Offset, Length: damage.Length}), damage.Cause))
		}
		out.row(fmt.Sprintf("%s: %s", file.Path, file.State))
		if file.Salvaged == nil {
			continue
		}
		size := fmt.Sprintf("%s: salvaged as %d bytes", file.Path, file.Salvaged.Size)
		if file.Salvaged.SizeGuessed {
			size += "; the header is lost, so the size is a guess"
		}
		out.row(size)
		for _, gap := range file.Salvaged.Gaps {
			out.row(fmt.Sprintf("%s: gap, left as zeros: %s", file.Path, byteRange(gap)))
		}
		for _, loose := range file.Salvaged.Unconfirmed {
			out.row(fmt.Sprintf("%s: found without the index or part of the log, so perhaps not the latest: %s", file.Path, byteRange(loose)))
		}
	}
	for _, file := range report.Unmarked {
		out.row(fmt.Sprintf("%s: note: the last %d bytes of its log are intact, but not marked as synced yet", file.Path, file.Bytes))
	}
	out.row(fmt.Sprintf("Checked %s: %d damaged, %d unreadable.", files(report.Files), len(report.Damaged), len(report.Unreadable)))
	if c.Repair || len(report.Damaged) > 0 {
		out.row(fmt.Sprintf("%d healthy, %d repairable, %d repaired, %d lost.", report.Healthy, states[tree.Repairable], states[tree.Repaired], states[tree.Lost]))
	}
	if states[tree.Repairable] > 0 && !c.Repair {
		out.row("Repair with: lz78fs check --repair " + c.Backing)
	}
	if states[tree.Lost] > 0 && c.Salvage == "" {
		out.row("Take what is lost from a backup with --repair --from COPY, or save what is intact with: lz78fs check --salvage DEST " + c.Backing)
	}
	return out.emit()
}

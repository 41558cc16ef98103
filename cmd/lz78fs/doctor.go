package main

import (
	"fmt"
	"os/signal"
	"strings"
	"syscall"

	"lz78fs/internal/backing"
)

type doctorCommand struct {
	Dir  string `arg:"" help:"A directory on the filesystem to try, or an lz78fs mount."`
	JSON bool   `help:"Print the result as JSON."`
}

func (*doctorCommand) Help() string {
	return `Tries things in a directory of its own, and removes it again. The exit status is 1 if lz78fs cannot store files there.

Example:

	lz78fs doctor /media/usb`
}

func (c *doctorCommand) Run() error {
	dir, _, err := backingOf(c.Dir)
	if err != nil {
		return err
	}
	// The trials are short, and must get to their clean-up.
	signal.Ignore(syscall.SIGINT, syscall.SIGHUP)
	report, err := backing.Diagnose(dir)
	if signal.Reset(); err != nil {
		return err
	}
	if c.JSON {
		err = emitJSON(report)
	} else {
		err = printDiagnosis(report)
	}
	if err != nil {
		return err
	}
	return failedIf(!report.Promises["close"].Holds)
}

func printDiagnosis(report backing.Report) error {
	out := newTable()
	out.row("Filesystem", report.Filesystem)
	out.row("Allocation unit", formatSize(report.AllocationUnit)+"; a file that small saves nothing")
	if report.TimeStep > 0 {
		out.row("Times", fmt.Sprint("in steps of ", report.TimeStep))
	}
	if len(report.Unavailable) == 0 {
		out.row("Will not work", "nothing that was tried")
	} else {
		out.row("Will not work", strings.Join(report.Unavailable, ", "))
	}
	for _, promise := range [][2]string{
		{"close", "what was closed survives a killed daemon"},
		{"fsync", "what was synced survives a power cut"},
		{"shared", "with --shared, one mount at a time writes a file"},
	} {
		if found := report.Promises[promise[0]]; found.Holds {
			out.row("Holds", promise[1])
		} else {
			out.row("Does not hold", promise[1]+": "+found.Reason)
		}
	}
	return out.emit()
}

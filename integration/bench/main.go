// Command bench measures lz78fs beside its peers. Run it from the top of the
// repository, with make bench. A full run rewrites the figures in docs.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/alecthomas/kong"
)

type options struct {
	Dir       string   `help:"Where to work; the filesystem under it backs every mount. Needs 12 GiB." default:"/var/tmp"`
	Rounds    int      `help:"How often to repeat each measurement." default:"5"`
	Only      []string `help:"Run just these sections, and leave docs alone." enum:"codecs,programs,mounts,growth"`
	Subjects  []string `help:"Mount just these filesystems, and leave docs alone."`
	Workloads []string `help:"Run just these groups of mount workloads, and leave docs alone." enum:"large,random,small-writes,tree"`
	Mirror    []string `hidden:"" sep:"none" help:"Serve the mirror of one directory at another."`
}

// bench is one run.
type bench struct {
	options
	ctx     context.Context
	bin     string
	data    *dataSet
	results *results
}

func main() {
	var b bench
	parser := kong.Parse(&b.options)
	if len(b.Mirror) == 2 {
		parser.FatalIfErrorf(serveMirror(b.Mirror[0], b.Mirror[1]))
		return
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	b.ctx = ctx
	parser.FatalIfErrorf(b.run())
}

func chosen(list []string, name string) bool { return len(list) == 0 || slices.Contains(list, name) }

func (b *bench) run() (err error) {
	if b.bin, err = filepath.Abs("bin"); err != nil {
		return err
	}
	if b.Dir, err = os.MkdirTemp(b.Dir, "lz78fs-bench"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.Dir)) }()
	b.results = newResults()
	if b.data, err = b.makeData(); err != nil {
		return err
	}
	for _, section := range []struct {
		name string
		run  func() error
	}{{"codecs", b.codecs}, {"programs", b.programs}, {"mounts", b.mounts}, {"growth", b.growth}} {
		if !chosen(b.Only, section.name) {
			continue
		}
		fmt.Fprintln(os.Stderr, "measuring", section.name)
		if err := section.run(); err != nil {
			return fmt.Errorf("%s: %w", section.name, err)
		}
	}
	report := b.report()
	fmt.Print(report)
	if len(b.Only)+len(b.Subjects)+len(b.Workloads) > 0 {
		return nil
	}
	return errors.Join(
		os.WriteFile("docs/benchmark.md", []byte(report), 0o644),
		os.WriteFile("docs/speed-space.svg", []byte(b.results.chart()), 0o644))
}

// Command bench measures lz78fs beside its peers. Run it from the top of the
// repository, with make bench. Its report has two parts, for loose files and for the
// archive. Once every section of a part has run whole, it rewrites that part in docs.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
)

type options struct {
	Dir          string   `help:"Where to work; the filesystem under it backs every mount. Needs 12 GiB." default:"/var/tmp"`
	Rounds       int      `help:"How often to repeat each measurement." default:"5"`
	GrowthRounds int      `help:"The most rounds for the growth section, which is the slowest." default:"3"`
	Only         []string `help:"Run just these sections: ${enum}. archive stands for all that start so." enum:"codecs,programs,space,mounts,link,parity,growth,archive,archive-space,archive-time,archive-link,archive-files"`
	Files        int      `help:"Run the section archive-files, with this many. Its target is for 2000000, which need 10 GiB." placeholder:"COUNT"`
	Subjects     []string `help:"Mount just these filesystems."`
	Workloads    []string `help:"Run just these groups of workloads on mounts and the link: ${enum}." enum:"large,random,small-writes,tree,revisits,appends,long"`
	Against      string   `help:"Measure this lz78fs program too, such as a release, and compare the two." type:"existingfile" placeholder:"PROGRAM"`
	Save         string   `help:"Keep each section's results in this file, and take from it those that are not run." type:"path" placeholder:"FILE"`
	Small        bool     `help:"Use an eighth of the data, to try the benchmark itself. The figures mean little."`
	Share        []string `sep:"none" type:"path" placeholder:"DIR" help:"Given twice: only show the first directory at the second over the slow link, until it is unmounted."`
	Mirror       []string `hidden:"" sep:"none" help:"Serve the mirror of one directory at another."`
}

// Validate is called by the parser.
func (o *options) Validate() error {
	for _, name := range o.Subjects {
		if !slices.Contains(allSubjects, name) {
			return fmt.Errorf("no filesystem is called %q; there are %q", name, allSubjects)
		}
	}
	switch {
	case o.Rounds < 1 || o.GrowthRounds < 1:
		return errors.New("there must be at least one round")
	case o.Files < 0 || o.Files == 0 && slices.Contains(o.Only, "archive-files"):
		return errors.New("give archive-files a count, such as --files 2000000")
	case len(o.Share) != 0 && len(o.Share) != 2:
		return errors.New("give --share DIR --share MOUNTPOINT")
	}
	return nil
}

// scaled is a size or a count for this run.
func (o *options) scaled(full int) int {
	if o.Small {
		return full / 8
	}
	return full
}

// bench is one run.
type bench struct {
	options
	ctx     context.Context
	bin     string
	data    *dataSet
	results *findings // of the section that is running
}

func main() {
	var b bench
	parser := kong.Parse(&b.options)
	if len(b.Mirror) == 2 {
		parser.FatalIfErrorf(serveMirror(b.Mirror[0], b.Mirror[1]))
		return
	}
	if len(b.Share) == 2 {
		parser.FatalIfErrorf(serveShare(b.Share[0], b.Share[1]))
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
	all, err := load(b.Save)
	if err != nil {
		return err
	}
	// Debian leaves the programs for ext4 out of a user's path.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"); err != nil {
		return err
	}
	return inOrder(func() error { return b.runLoose(all) }, func() error { return b.runArchive(all) })
}

// section is what can be run, and saved, by itself.
type section struct {
	name string
	run  func() error
}

func (b *bench) isChosen(s section) bool {
	part, _, _ := strings.Cut(s.name, "-")
	return chosen(b.Only, s.name) || chosen(b.Only, part)
}

// measure runs the sections that are chosen, and adds them to all.
func (b *bench) measure(all saved, sections []section, whole bool) error {
	for _, s := range sections {
		if !b.isChosen(s) {
			continue
		}
		fmt.Fprintln(os.Stderr, "measuring", s.name)
		b.results = &findings{Whole: whole, Notes: slices.Clone(b.data.notes)}
		seconds, err := timed(s.run)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		fmt.Fprintf(os.Stderr, "%s took %.0f s\n", s.name, seconds)
		all[s.name] = b.results
		if err := all.save(b.Save); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) runLoose(all saved) (err error) {
	sections := []section{{"mounts", b.mounts}, {"space", b.space}, {"link", b.link}, {"parity", b.parity}, {"codecs", b.codecs}, {"programs", b.programs}, {"growth", b.growth}}
	if !slices.ContainsFunc(sections, b.isChosen) {
		return nil
	} else if b.data, err = b.makeData(); err != nil {
		return err
	} else if err := b.measure(all, sections, len(b.Subjects)+len(b.Workloads) == 0 && !b.Small); err != nil {
		return err
	}
	own, withOther, whole := newResults(), newResults(), true
	for _, s := range sections {
		found := cmp.Or(all[s.name], new(findings))
		own.include(found.without(other))
		withOther.include(found)
		whole = whole && found.Whole
	}
	fmt.Print(b.report(withOther), withOther.comparison(), withOther.verdicts(slices.Concat(spaceTargets(), codecTargets(), targets)))
	if !whole {
		return nil
	}
	return errors.Join(rewritePage(b.report(own), ""), os.WriteFile("docs/speed-space.svg", []byte(own.chart()), 0o644))
}

func (b *bench) runArchive(all saved) error {
	sections := []section{{"archive-space", b.archiveSpace}, {"archive-time", b.archiveTime}, {"archive-link", b.archiveLink}}
	files := section{"archive-files", b.archiveFiles}
	if b.Files > 0 {
		sections = append(sections, files)
	}
	// These flags ask about loose files.
	if !slices.ContainsFunc(sections, b.isChosen) || len(b.Only) == 0 && len(b.Subjects)+len(b.Workloads) > 0 {
		return nil
	}
	goRoot, err := b.output("go", "env", "GOROOT")
	if b.data = (&dataSet{goSource: filepath.Join(goRoot, "src")}); err != nil {
		return err
	} else if err := b.measure(all, sections, !b.Small); err != nil {
		return err
	}
	if b.Files == 0 && all[files.name] != nil {
		sections = append(sections, files)
	}
	r, whole := newResults(), true
	for _, s := range sections {
		found := cmp.Or(all[s.name], new(findings))
		r.include(found)
		whole = whole && found.Whole
	}
	if all[files.name] == nil {
		r.notes = append(r.notes, "The memory for two million files was not measured: that takes `--files 2000000`.")
	}
	report := b.archiveReport(r)
	if fmt.Print(report); !whole {
		return nil
	}
	return errors.Join(rewritePage("", report), os.WriteFile("docs/archive-space.svg", []byte(r.archiveChart()), 0o644))
}

package main

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strings"
)

var tableOrder = []string{
	spaceSection, mountsSection, revisitsSection, appendsSection, linkSection, paritySection, encodingSection, decodingSection, chunkRatioSection,
	programsSection, bytesSection, filesSection, coresSection,
}

func (b *bench) report(r *results) string {
	return fmt.Sprintf("# Benchmark results\n\n`make bench` writes this page; [performance.md](performance.md) gives the method.\n"+
		"Each figure is the median of its rounds, with the lowest and highest in brackets.\n\nMachine: %s.\nData: %s.\n", b.machine(), b.data.describe()) + r.tabulate(tableOrder)
}

// rewritePage keeps the part of the page for which it is given no text.
func rewritePage(loosePart, archivePart string) error {
	const page = "docs/benchmark.md"
	text, err := os.ReadFile(page)
	if err != nil {
		return err
	}
	before, _, _ := strings.Cut(string(text), archiveHeading)
	return os.WriteFile(page, []byte(cmp.Or(loosePart, before)+cmp.Or(archivePart, string(text[len(before):]))), 0o644)
}

// tabulate gives these tables, and then the notes.
func (r *results) tabulate(tables []string) string {
	var out strings.Builder
	for _, section := range tables {
		t := r.tables[section]
		if t == nil {
			continue
		}
		fmt.Fprintf(&out, "\n## %s\n\n| Rounds: %d | %s |\n|---|%s\n", section, t.rounds, strings.Join(t.subjects, " | "), strings.Repeat("---|", len(t.subjects)))
		for _, measure := range t.measures {
			out.WriteString("| " + measure + " |")
			for _, subject := range t.subjects {
				out.WriteString(" " + spread(r.samples[cell{measure, subject}]) + " |")
			}
			out.WriteString("\n")
		}
	}
	if len(r.notes) > 0 {
		out.WriteString("\n## What could not run\n\n- " + strings.Join(r.notes, "\n- ") + "\n")
	}
	return out.String()
}

// comparison is empty unless another lz78fs program was measured.
func (r *results) comparison() (rows string) {
	for _, section := range tableOrder {
		for _, measure := range cmp.Or(r.tables[section], new(table)).measures {
			if ratios := r.ratios(cell{measure, ours}, cell{measure, other}); len(ratios) > 0 {
				rows += fmt.Sprintf("| %s | %s | %s |\n", section, measure, spread(ratios))
			}
		}
	}
	if rows == "" {
		return ""
	}
	return "\n## This build ÷ the other\n\n| Table | Figure | Ratio |\n|---|---|---|\n" + rows
}

func (r *results) verdicts(targets []target) (rows string) {
	for _, t := range targets {
		rows += t.row(r)
	}
	return "\n## Targets\n\n| What | Measured | Target | |\n|---|---|---|---|\n" + rows
}

// machine leaves out what it cannot find.
func (b *bench) machine() string {
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	kernel, _ := b.output("uname", "-r")
	backing, _ := b.output("findmnt", "-n", "-o", "FSTYPE", "-T", b.Dir)
	cp, _ := b.output("cp", "--version")
	return fmt.Sprintf("%d cores of %s, Linux %s, %s, %s, coreutils %s", runtime.NumCPU(), firstMatch(`model name\s*: (.*)`, string(cpus)),
		firstMatch(`^(\d+\.\d+)`, kernel), backing, runtime.Version(), firstMatch(`(\d+\.\d+)`, cp))
}

func firstMatch(pattern, text string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return "unknown"
}

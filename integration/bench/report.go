package main

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strings"
)

func (b *bench) report() string {
	var out strings.Builder
	fmt.Fprintf(&out, "# Benchmark results\n\n`make bench` writes this page; [performance.md](performance.md) gives the method.\n"+
		"Each figure is the median of %d rounds (%d for growth and cores), with the lowest and highest in brackets.\n\nMachine: %s.\nCorpus: %s.\n",
		b.Rounds, min(b.Rounds, growthRounds), b.machine(), b.data.corpusName)
	out.WriteString("\n## Targets\n\n| What | Measured | Target | |\n|---|---|---|---|\n")
	for _, t := range targets {
		out.WriteString(t.row(b.results))
	}
	for _, section := range []string{mountsSection, codecsSection, programsSection, bytesSection, filesSection, coresSection} {
		t := b.results.tables[section]
		if t == nil {
			continue
		}
		fmt.Fprintf(&out, "\n## %s\n\n| | %s |\n|---|%s\n", section, strings.Join(t.subjects, " | "), strings.Repeat("---|", len(t.subjects)))
		for _, measure := range t.measures {
			out.WriteString("| " + measure + " |")
			for _, subject := range t.subjects {
				out.WriteString(" " + spread(b.results.samples[cell{measure, subject}]) + " |")
			}
			out.WriteString("\n")
		}
	}
	if len(b.results.notes) > 0 {
		out.WriteString("\n## What could not run\n\n- " + strings.Join(b.results.notes, "\n- ") + "\n")
	}
	return out.String()
}

// machine leaves out what it cannot find.
func (b *bench) machine() string {
	first := func(pattern, text string) string {
		if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
			return match[1]
		}
		return "unknown"
	}
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	kernel, _ := b.output("uname", "-r")
	backing, _ := b.output("findmnt", "-n", "-o", "FSTYPE", "-T", b.Dir)
	cp, _ := b.output("cp", "--version")
	return fmt.Sprintf("%d cores of %s, Linux %s, %s, %s, coreutils %s", runtime.NumCPU(), first(`model name\s*: (.*)`, string(cpus)),
		first(`^(\d+\.\d+)`, kernel), backing, runtime.Version(), first(`(\d+\.\d+)`, cp))
}

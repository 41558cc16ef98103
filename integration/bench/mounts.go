package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

const mountsSection = "Mounts"

// slowGroup is how many seconds make a peer's group of workloads run only once.
const slowGroup = 20

// mounts runs each group of workloads on every subject in turn, round after round.
func (b *bench) mounts() error {
	names := b.subjects(ours, oursZstd, oursSmall, btrfs, rclone, gocryptfs, mirror, plainFiles)
	kernelsAndMirror := []string{ours, btrfs, mirror, plainFiles}
	dropped := map[cell]bool{}
	for round := range b.Rounds {
		fmt.Fprintln(os.Stderr, "round", round+1)
		for _, group := range []struct {
			name string
			run  func(*subject) error
		}{{"large", largeFile}, {"random", randomData}, {"small-writes", smallWrites}, {"tree", sourceTree}, {"revisits", revisits}, {"appends", appends}} {
			for _, name := range names {
				narrow := group.name == "appends" || group.name == "revisits"
				if !chosen(b.Workloads, group.name) || dropped[cell{group.name, name}] || narrow && !slices.Contains(kernelsAndMirror, name) && name != other {
					continue
				}
				s := b.newSubject(name)
				seconds, err := timed(func() error { return s.use(func() error { return group.run(s) }) })
				switch {
				case b.ctx.Err() != nil || err != nil && s.fatal():
					return errors.Join(fmt.Errorf("%s, %s: %w", name, group.name, err), b.ctx.Err())
				case err != nil:
					s.couldNot("the rest of the "+group.name+" group", err)
					dropped[cell{group.name, name}] = true
				case seconds > slowGroup && !s.isOurs() && group.name == "tree":
					b.results.note("%s is so slow on the %s group that it ran once.", name, group.name)
					dropped[cell{group.name, name}] = true
				}
			}
		}
		names = rotated(names)
	}
	if !chosen(b.Workloads, "long") {
		return nil
	}
	return b.longChanges()
}

func (s *subject) record(measure string, value float64) {
	s.results.add(s.section, measure, s.name, value)
}

// fatal reports whether a failure ends the run. A peer's is only noted.
func (s *subject) fatal() bool { return s.isOurs() || s.mounted || s.ctx.Err() != nil }

func (s *subject) couldNot(what string, err error) {
	cause, _, _ := strings.Cut(strings.ReplaceAll(err.Error(), s.Dir+"/", ""), "\n")
	s.results.note("%s could not run %s: %s", s.name, what, cause)
}

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const (
	archivingSection, addingSection, readingSection = "Archiving", "Adding a night", "Reading Go's src, freshly mounted"

	archivingTime              = "Go's src, s"
	addingTime, archiveSize    = "Go's src with 1% changed, s", "The archive before, MiB"
	smallArchive, largeArchive = "one tree", "ten trees"

	firstReads = "One small file at random, median of the first 50, µs"
	manyReads  = "The same, mean of up to 1,000, µs"

	squashfuse, squashfuseLarge = "squashfuse", "squashfuse, 1 MiB"
)

// squashMounts has the program and the image of each. squashfuse_ll is the same package's low-level program.
var squashMounts = []struct{ name, program, image string }{
	{squashfuse, "squashfuse", squashfs}, {squashfuseLarge, "squashfuse", squashfsLarge},
	{"squashfuse_ll", "squashfuse_ll", squashfs}, {"squashfuse_ll, 1 MiB", "squashfuse_ll", squashfsLarge},
}

// archiveTime keeps each subject's storage under its name, from one part to the next.
func (b *bench) archiveTime() error {
	return inOrder(b.lz78fs("pack", b.goTreePath(), b.at(loose)), b.timeArchiving, b.timeReading, b.timeAdding,
		removing(b.at(loose), b.at(archived), b.at(packedInto), b.at(squashfs), b.at(squashfsLarge)))
}

// inRounds runs each name's step in each round, and starts every round with another.
func (b *bench) inRounds(names []string, step func(name string) error) error {
	for range b.Rounds {
		for _, name := range names {
			if err := step(name); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		names = rotated(names)
	}
	return nil
}

func (b *bench) timeArchiving() error {
	names := []string{archived, packedInto}
	if b.has("squashfs", "mksquashfs") {
		names = append(names, squashfsLarge, squashfs)
	}
	return b.inRounds(names, func(name string) error {
		stored := b.at(name)
		steps, work := []func() error{removing(stored)}, b.squash(name, b.goTreePath(), stored)
		switch name {
		case archived:
			steps, work = append(steps, b.do("cp", "-a", b.at(loose), stored)), b.lz78fs("archive", stored)
		case packedInto:
			work = b.lz78fs("pack", "--archive", b.goTreePath(), stored)
		}
		return inOrder(append(steps, b.recordTime(archivingSection, archivingTime, name, work))...)
	})
}

func (b *bench) timeReading() error {
	files, _, err := filesOf(b.goTreePath(), 0)
	if err != nil {
		return err
	}
	small := slices.DeleteFunc(files, func(f treeFile) bool { return f.size == 0 || f.size > 16<<10 })
	names, daemons := []string{archived, loose}, map[string][]string{}
	for _, m := range squashMounts {
		if b.has(m.program, "mksquashfs", m.program) {
			names, daemons[m.name] = append(names, m.name), []string{m.program, "-f", b.at(m.image), b.at("mount")}
		}
	}
	return b.inRounds(names, func(name string) error {
		s := b.mountOf(b.at(name))
		if s.name, s.section = name, readingSection; daemons[name] != nil {
			s.daemon = daemons[name]
		}
		return s.whileMounted(s.script(listTime, `ls -lR "$0"`), s.remount, s.script(tarTime, `tar -C "$0" -c . | cat`), s.remount,
			func() error { return s.readSmallFiles(small[:min(len(small), 1000)]) })
	})
}

// readSmallFiles counts the first reads apart, since the later ones find more and more in a cache.
func (s *subject) readSmallFiles(files []treeFile) error {
	var micros []float64
	sum := 0.0
	for _, f := range files {
		var got []byte
		seconds, err := timed(func() (err error) {
			got, err = os.ReadFile(s.path(f.name))
			return err
		})
		want, wantErr := os.ReadFile(filepath.Join(s.goTreePath(), f.name))
		if err := errors.Join(err, wantErr, sameData(got, want)); err != nil {
			return err
		}
		micros, sum = append(micros, seconds*1e6), sum+seconds*1e6
	}
	s.record(firstReads, median(micros[:min(len(micros), 50)]))
	s.record(manyReads, sum/float64(len(micros)))
	return nil
}

// timeAdding grows the archive tenfold in files and in bytes, with trees that share no content.
func (b *bench) timeAdding() error {
	tree, night, backing := b.at("tree"), b.at("night"), b.at("stored")
	steps := []func() error{b.lz78fs("pack", "--archive", b.goTreePath(), b.at(smallArchive)), b.do("cp", "-a", b.at(smallArchive), b.at(largeArchive)), b.copyGoTree(tree)}
	for i := range 9 {
		steps = append(steps, func() error { return shiftBytes(tree) }, b.lz78fs("pack", "--archive", tree, fmt.Sprint(b.at(largeArchive), "/other", i)))
	}
	steps = append(steps, removing(tree), b.copyGoTree(tree), func() error {
		_, err := editTree(tree, 2)
		return err
	}, b.lz78fs("pack", tree, night), func() error {
		return b.inRounds([]string{smallArchive, largeArchive}, func(name string) error {
			return inOrder(b.do("cp", "-a", b.at(name), backing), b.recordSpace(addingSection, archiveSize, name, backing), b.do("cp", "-a", night, backing),
				b.recordTime(addingSection, addingTime, name, b.lz78fs("archive", backing)), removing(backing))
		})
	})
	return inOrder(append(steps, removing(tree, night, b.at(smallArchive), b.at(largeArchive)))...)
}

// shiftBytes adds 1 to every byte of a tree, which then compresses as well as before.
func shiftBytes(dir string) error {
	files, _, err := filesOf(dir, 0)
	for _, f := range files {
		content, readErr := os.ReadFile(filepath.Join(dir, f.name))
		for i := range content {
			content[i]++
		}
		err = errors.Join(err, readErr, os.WriteFile(filepath.Join(dir, f.name), content, 0o644))
	}
	return err
}

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// What the archive's sections share: its rivals, and its part of the report.

const (
	archived      = "lz78fs archive"
	packedInto    = "lz78fs pack --archive"
	loose         = "lz78fs, loose"
	borg          = "borg zstd,3"
	squashfs      = "squashfs zstd 3"
	squashfsLarge = "squashfs zstd, 1 MiB"
)

var squashFlags = map[string][]string{
	squashfs:      {"-comp", "zstd", "-Xcompression-level", "3"},
	squashfsLarge: {"-comp", "zstd", "-b", "1M"},
}

var archiveTables = []string{treesSection, nightsSection, deletingSection, archivingSection, addingSection, readingSection, archiveLinkSection, millionsSection}

func archiveTargets(r *results) (all []target) {
	for _, tree := range []string{goTree, npmTree, checkouts} {
		all = append(all, faster("Size ratio, "+tree, tree, archived, squashfs, 1.1))
	}
	less := func(what, measure, subject, peer string, bound float64) {
		all = append(all, atMost(what+" ÷ "+peer, cell{measure, subject}, cell{measure, peer}, bound))
	}
	for _, kind := range []string{treeNights, dumpNights, imageNights} {
		less("Space of five nights, "+kind, kind, archived, borg, 1)
	}
	less("Space after half the files are deleted", halfSpace, afterDeleting, freshArchive, 1.25)
	less("Time to archive Go's src", archivingTime, archived, squashfsLarge, 1)
	less("Time to add a night, "+largeArchive, addingTime, largeArchive, smallArchive, 1.5)
	for _, measure := range []string{listTime, tarTime} {
		what := "`" + strings.TrimSuffix(measure, ", s") + "` time"
		less(what, measure, archived, loose, 0.7)
		less(what, measure, archived, squashfuse, 1)
		less(what, measure, archived, squashfuseLarge, 1)
	}
	less("Time for one small file", firstReads, archived, squashfuseLarge, 1)
	all = append(all, faster("`pack --archive` over the slow link, speed", linkTreeIn, packedInto, bareShare, 10),
		faster("`tar -c` over the slow link, speed", linkTreeOut, packedInto, bareShare, 10))
	if t := r.tables[millionsSection]; t != nil {
		count := t.subjects[0]
		// The mount promises its cache, 100 MiB, and 1 KiB for each file that the kernel holds.
		promise := cacheMiB + 100 + int(median(r.samples[cell{fileCount, count}]))/1024
		all = append(all, atMost("Memory of the daemon, "+count+", MiB", cell{daemonMemory, count}, cell{}, float64(promise)),
			atMost("Memory of `archive`, "+count+", MiB", cell{jobMemory, count}, cell{}, 512),
			atMost("Memory of `pack --archive`, "+count+", MiB", cell{packMemory, count}, cell{}, 512))
	}
	return all
}

// archiveHeading starts the archive's part of the page, which is rewritten by itself.
const archiveHeading = "\n# The archive\n"

func (b *bench) archiveReport(r *results) string {
	squashVersion, _ := b.output("mksquashfs", "-version") // a note tells of a missing rival
	borgVersion, _ := b.output("borg", "--version")
	return fmt.Sprintf("%s\nMachine: %s.\nRivals: mksquashfs %s, borg %s.\n%s%s", archiveHeading, b.machine(),
		firstMatch(`version (\S+)`, squashVersion), firstMatch(`borg (\S+)`, borgVersion), r.verdicts(archiveTargets(r)), r.tabulate(archiveTables))
}

// has notes a program that is missing.
func (b *bench) has(what string, programs ...string) bool {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			b.results.note("%s could not run: %v", what, err)
			return false
		}
	}
	return true
}

func (b *bench) at(name string) string { return filepath.Join(b.Dir, name) }

// do is a step that runs a program.
func (b *bench) do(program string, arguments ...string) func() error {
	return func() error { return b.exec(program, arguments...) }
}

// lz78fs is a step that runs one of its commands.
func (b *bench) lz78fs(arguments ...string) func() error {
	return b.do(filepath.Join(b.bin, "lz78fs"), arguments...)
}

// shell is a step that runs a script in dir, with arguments from $1 on.
func (b *bench) shell(dir, script string, arguments ...string) func() error {
	return b.do("bash", append([]string{"-e", "-o", "pipefail", "-c", `cd "$0"; ` + script, dir}, arguments...)...)
}

func removing(paths ...string) func() error {
	return func() error {
		for _, path := range paths {
			if err := os.RemoveAll(path); err != nil {
				return err
			}
		}
		return nil
	}
}

// archiveTree goes the way of a nightly run: the tree is loose first, in a directory of backing.
func (b *bench) archiveTree(tree, backing, name string) func() error {
	return func() error {
		return inOrder(b.lz78fs("pack", tree, filepath.Join(backing, name)), b.lz78fs("archive", backing))
	}
}

func (b *bench) squash(name, tree, image string) func() error {
	return b.do("mksquashfs", append([]string{tree, image, "-noappend", "-no-progress"}, squashFlags[name]...)...)
}

// diskSpace is that of path, as du counts it.
func (b *bench) diskSpace(path string) (float64, error) {
	usage, err := b.output("du", "-sB1", path)
	return sumOfFields(usage, 0), err
}

// recordSpace is a step that records the disk space of path, in MiB.
func (b *bench) recordSpace(table, measure, subject, path string) func() error {
	return func() error {
		space, err := b.diskSpace(path)
		b.results.add(table, measure, subject, space/mebibyte)
		return err
	}
}

// recordTime is a step that times another, once all that came before is on the disk.
func (b *bench) recordTime(table, measure, subject string, work func() error) func() error {
	return func() error {
		unix.Sync()
		seconds, err := timed(work)
		b.results.add(table, measure, subject, seconds)
		return err
	}
}

// fingerprint stands for the names and the content of the files in dir.
func (b *bench) fingerprint(dir string) (string, error) {
	return b.output("bash", "-e", "-o", "pipefail", "-c", `cd "$0"; find . -type f -print0 | LC_ALL=C sort -z | xargs -0 cksum | cksum`, dir)
}

// whileMounted runs steps on a filesystem whose storage is filled already, and leaves that.
func (s *subject) whileMounted(steps ...func() error) error {
	if err := os.MkdirAll(s.dir, 0o755); err != nil {
		return err
	}
	return errors.Join(inOrder(append([]func() error{s.mount}, steps...)...), s.unmount())
}

// shows is a step that compares a directory in the mount with a plain tree.
func (s *subject) shows(name, tree string) func() error {
	return s.do("diff", "-r", "--no-dereference", tree, s.path(name))
}

func (b *bench) mountOf(backing string) *subject { return b.subjectAt(ours, backing, b.at("mount")) }

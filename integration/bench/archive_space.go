package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const (
	treesSection, nightsSection, deletingSection = "Size ratio of trees", "Five nights, MiB", "Deleting"

	goTree, npmTree, checkouts          = "Go's src", "an npm tree", "13 checkouts"
	treeNights, dumpNights, imageNights = "a tree with 1% changed", "SQL dumps", "disk images"

	halfSpace                   = "Go's src less half its files, MiB"
	afterDeleting, freshArchive = "deleted, and one more run", "a fresh archive"

	nightCount = 5
)

// archiveSpace runs once, as sizes do not vary.
func (b *bench) archiveSpace() error {
	if err := b.treeSizes(goTree, b.goTreePath()); err != nil {
		return err
	}
	for _, tree := range []struct {
		name string
		make func(dir string) error
	}{{npmTree, b.installNpmTree}, {checkouts, b.checkOut}} {
		dir := b.at("tree")
		if err := tree.make(dir); err != nil {
			b.results.note("There are no figures for %s: %v", tree.name, err)
		} else if err := b.treeSizes(tree.name, dir); err != nil {
			return fmt.Errorf("%s: %w", tree.name, err)
		}
		if err := os.RemoveAll(dir); err != nil {
			return err
		}
	}
	return inOrder(b.nights(treeNights, b.treeNight), b.nights(dumpNights, b.dumpNight, "sqlite3"),
		b.nights(imageNights, b.imageNight, "mkfs.ext4", "debugfs", "e2fsck"), b.deleteHalf)
}

func (b *bench) treeSizes(name, tree string) error {
	files, plain, err := filesOf(tree, 0)
	if err != nil {
		return err
	}
	stored := b.at("stored")
	measure := func(subject string, store ...func() error) error {
		err := inOrder(store...)
		space, spaceErr := b.diskSpace(stored)
		b.results.add(treesSection, name, subject, float64(plain)/space)
		return errors.Join(err, spaceErr, os.RemoveAll(stored))
	}
	s := b.mountOf(stored)
	verify := func() error { return s.whileMounted(s.shows(".", tree)) }
	steps := []func() error{
		func() error { return measure(archived, b.archiveTree(tree, stored, "."), verify) },
		func() error { return measure(packedInto, b.lz78fs("pack", "--archive", tree, stored), verify) },
		func() error { return measure(loose, b.lz78fs("pack", tree, stored)) },
	}
	for _, rival := range []string{squashfs, squashfsLarge} {
		if b.has("squashfs", "mksquashfs") {
			steps = append(steps, func() error { return measure(rival, b.squash(rival, tree, stored)) })
		}
	}
	err = inOrder(steps...)
	b.results.add(treesSection, name, "files", float64(len(files)))
	b.results.add(treesSection, name, "MB", float64(plain)/1e6)
	return err
}

// nights gives each rival the same directory night after night, as a backup would, and then reads all nights back.
func (b *bench) nights(kind string, next nightMaker, programs ...string) func() error {
	return func() error {
		if !b.has("The nights of "+kind, programs...) {
			return nil
		}
		work := b.at("nights")
		dir, backing, repository := work+"/tonight", work+"/backing", work+"/borg"
		runBorg := func(arguments ...string) func() error {
			return b.shell(dir, `BORG_BASE_DIR=$1 BORG_REPO=$1/borg borg "${@:2}"`, append([]string{work}, arguments...)...)
		}
		hasBorg, plain, s := b.has("borg", "borg"), 0.0, b.mountOf(backing)
		steps := []func() error{func() error { return os.MkdirAll(dir, 0o755) }}
		if hasBorg {
			steps = append(steps, runBorg("init", "--encryption", "none"))
		}
		var checks []func() error
		for night := 1; night <= nightCount; night++ {
			name, want := fmt.Sprint("night", night), ""
			steps = append(steps, func() error { return next(dir, work, night) }, b.archiveTree(dir, backing, name), func() error {
				space, err := b.diskSpace(dir)
				if plain += space; err == nil {
					want, err = b.fingerprint(dir)
				}
				return err
			})
			if hasBorg {
				steps = append(steps, runBorg("create", "-C", "zstd,3", "::"+name, "."))
			}
			checks = append(checks, func() error {
				got, err := b.fingerprint(s.path(name))
				return errors.Join(err, sameData([]byte(got), []byte(want)))
			})
		}
		steps = append(steps, b.recordSpace(nightsSection, kind, archived, backing), func() error { return s.whileMounted(checks...) })
		if hasBorg {
			steps = append(steps, runBorg("compact", "--threshold", "0"), b.recordSpace(nightsSection, kind, borg, repository))
		}
		if err := inOrder(append(steps, removing(work))...); err != nil {
			return fmt.Errorf("%s: %w", kind, err)
		}
		b.results.add(nightsSection, kind, "plain", plain/mebibyte)
		return nil
	}
}

// deleteHalf picks the files at random, so that no bundle and hardly a chunk goes as a whole.
func (b *bench) deleteHalf() error {
	tree, backing, fresh := b.at("tree"), b.at("stored"), b.at("fresh")
	s := b.mountOf(backing)
	files, _, err := filesOf(b.goTreePath(), 0)
	if err != nil {
		return err
	}
	removeHalf := func() (err error) {
		for _, f := range files[:len(files)/2] {
			err = errors.Join(err, os.Remove(s.path(f.name)), os.Remove(filepath.Join(tree, f.name)))
		}
		return err
	}
	return inOrder(b.copyGoTree(tree), b.archiveTree(tree, backing, "."), func() error { return s.whileMounted(removeHalf) },
		b.lz78fs("archive", backing), b.recordSpace(deletingSection, halfSpace, afterDeleting, backing),
		func() error { return s.whileMounted(s.shows(".", tree)) },
		b.archiveTree(tree, fresh, "."), b.recordSpace(deletingSection, halfSpace, freshArchive, fresh), removing(tree, backing, fresh))
}

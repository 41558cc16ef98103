package main

import (
	"path/filepath"
)

const (
	archiveLinkSection = "A tree over the slow link"

	linkTreeIn, linkTreeOut = "Go's net in, files/s", "tar -c out, files/s"
)

func (b *bench) archiveLink() error {
	if !b.has("The slow link", "sshfs", sftpServer) {
		return nil
	}
	tree, tarFile := filepath.Join(b.data.goSource, linkTree), b.at("link.tar")
	files, _, err := filesOf(tree, 0)
	if err != nil {
		return err
	} else if err := b.exec("tar", "-C", tree, "--mode=u+w", "-cf", tarFile, "."); err != nil {
		return err
	}
	return b.inRounds([]string{packedInto, bareShare}, func(name string) error {
		rate := func(measure string, work func() error) func() error {
			return func() error {
				seconds, err := timed(work)
				b.results.add(archiveLinkSection, measure, name, float64(len(files))/seconds)
				return err
			}
		}
		share := b.newSubject(bareShare)
		share.section = archiveLinkSection
		// tar reads nothing when it writes straight to /dev/null.
		tarOut := func(dir string) func() error { return rate(linkTreeOut, b.shell(dir, `tar -c . | cat`)) }
		return share.use(func() error {
			if name == bareShare {
				return inOrder(share.ping, rate(linkTreeIn, b.do("tar", "-C", share.dir, "-xf", tarFile)), share.remount, tarOut(share.dir),
					b.do("diff", "-r", tree, share.storage))
			}
			s := b.subjectAt(ours, share.path("backing"), b.at("above"))
			return inOrder(rate(linkTreeIn, b.lz78fs("pack", "--archive", tree, s.storage)), share.remount,
				func() error { return s.whileMounted(tarOut(s.dir), s.shows(".", tree)) })
		})
	})
}

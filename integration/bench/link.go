package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	linkSection = "A slow link"
	bareShare   = "bare share"

	linkUntarTime = "Untar of Go's net, s"
	linkCopyIn    = "cp and fsync of real logs, MB/s"
	linkCopyOut   = "cat of real logs, MB/s"
	// linkTree is small, as each file takes a dozen round trips.
	linkTree = "net"
)

func (b *bench) link() error {
	if !b.has("The slow link", "sshfs", sftpServer) {
		return nil
	}
	archive := filepath.Join(b.Dir, linkTree+".tar")
	if err := b.exec("tar", "-C", b.data.goSource, "--mode=u+w", "-cf", archive, linkTree); err != nil {
		return err
	}
	return b.inRounds(b.subjects(ours, oursZstd, bareShare), func(name string) error { return b.overLink(name, archive) })
}

func (b *bench) overLink(name, archive string) error {
	share := b.newSubject(bareShare)
	share.section = linkSection
	return share.use(func() error {
		if name == bareShare {
			return inOrder(share.ping, func() error { return share.linkWorkloads(archive) })
		}
		s := b.subjectAt(name, share.path("backing"), filepath.Join(b.Dir, "above"))
		s.section, s.share = linkSection, share
		return s.use(func() error { return s.linkWorkloads(archive) })
	})
}

// ping shows what the link really takes: sshfs answers no statfs by itself.
func (s *subject) ping() (err error) {
	var millis []float64
	for i := 0; i < 50 && err == nil; i++ {
		var seconds float64
		seconds, err = timed(func() error { return unix.Statfs(s.dir, new(unix.Statfs_t)) })
		millis = append(millis, seconds*1000)
	}
	s.record("One round trip, ms", median(millis))
	return err
}

func (s *subject) linkWorkloads(archive string) error {
	var steps []func() error
	if logs := s.data.kind(realLogs); logs != nil && chosen(s.Workloads, "large") {
		size := len(logs.content)
		steps = append(steps,
			s.step(linkCopyIn, "", func() (float64, error) { return s.copyIn(logs.path, "logs", size) }), s.remount,
			s.step(linkCopyOut, "", func() (float64, error) { return s.cat("logs", size) }),
			func() error { return s.verify("logs", logs.content, size) })
	}
	if lines := s.data.lines(s.scaled(200), 0); chosen(s.Workloads, "appends") && s.name != oursZstd {
		steps = append(steps, s.step(linkAppendTime, "", func() (float64, error) {
			rate, err := s.appendEach(lines, "lines")
			return 1000 / rate, err
		}), s.remount, s.holds("lines", lines))
	}
	// The codec hardly matters to small files, whose time is in round trips.
	if chosen(s.Workloads, "tree") && s.name != oursZstd {
		steps = append(steps, s.step(linkUntarTime, "", func() (float64, error) {
			return timed(func() error { return s.exec("tar", "-C", s.dir, "-xf", archive) })
		}), s.verifyBehindShare)
	}
	return inOrder(steps...)
}

// verifyBehindShare compares the tree at the server's end, which spares the round trips.
func (s *subject) verifyBehindShare() error {
	tree := s.storage
	if err := s.unmount(); err != nil {
		return err
	}
	if s.share != nil {
		tree = filepath.Join(s.Dir, "unpacked")
		if err := s.exec(s.daemon[0], "unpack", filepath.Join(s.share.storage, "backing"), tree); err != nil {
			return err
		}
	}
	return errors.Join(s.exec("diff", "-r", filepath.Join(s.data.goSource, linkTree), filepath.Join(tree, linkTree)), os.RemoveAll(tree))
}

// rotated keeps any one subject from always being the first, which finds the machine's memory cold.
func rotated(names []string) []string {
	if len(names) == 0 {
		return nil
	}
	return slices.Concat(names[1:], names[:1])
}

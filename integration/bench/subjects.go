package main

import (
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

const (
	ours        = "lz78fs"
	oursZstd    = "lz78fs zstd"
	oursZstd6   = "lz78fs zstd:6"
	oursBest    = "lz78fs lz78:9"
	oursClassic = "lz78fs lz78:classic"
	oursSmall   = "lz78fs 16KiB"
	other       = "other lz78fs"
	btrfs       = "btrfs zstd:3"
	rclone      = "rclone"
	gocryptfs   = "gocryptfs"
	mirror      = "mirror"
	plainFiles  = "backing"
)

var ourFlags = map[string][]string{
	ours: {}, other: {}, oursZstd: {"--codec", "zstd"}, oursZstd6: {"--codec", "zstd:6"}, oursBest: {"--codec", "lz78:9"},
	oursClassic: {"--codec", "lz78:classic"}, oursSmall: {"--chunk-size", "16KiB"},
}

var allSubjects = append(slices.Sorted(maps.Keys(ourFlags)), btrfs, rclone, gocryptfs, mirror, plainFiles, bareShare)

// subjects returns those of names that the flags choose, and the other program if there is one.
func (b *bench) subjects(names ...string) []string {
	names = slices.DeleteFunc(names, func(name string) bool { return !chosen(b.Subjects, name) })
	if b.Against != "" {
		names = slices.Insert(names, min(1, len(names)), other)
	}
	return names
}

// subject is a filesystem under test, on storage of its own.
type subject struct {
	*bench
	name, section string
	storage, dir  string
	// share, if set, is the filesystem that storage is on.
	share *subject
	// format prepares empty storage; it may be nil.
	format func() error
	// daemon serves dir in the foreground. Without one, the kernel does.
	daemon []string

	process *exec.Cmd
	mounted bool
	peak    float64 // of the daemons that have ended
}

func (b *bench) newSubject(name string) *subject {
	return b.subjectAt(name, filepath.Join(b.Dir, "storage"), filepath.Join(b.Dir, "mount"))
}

func (b *bench) subjectAt(name, storage, dir string) *subject {
	s := &subject{bench: b, name: name, section: mountsSection, storage: storage, dir: dir}
	if s.isOurs() {
		s.daemon = append([]string{filepath.Join(b.bin, "lz78fs"), "mount", "-f", s.storage, s.dir}, ourFlags[name]...)
	}
	switch name {
	case other:
		s.daemon[0] = b.Against
	case bareShare:
		s.daemon = []string{os.Args[0], "--share", s.storage, "--share", s.dir}
	case btrfs:
		s.format = func() error {
			return errors.Join(b.exec("truncate", "-s", "8G", s.image()), b.exec("mkfs.btrfs", "-q", s.image()))
		}
	case rclone:
		s.daemon = []string{"rclone", "--config", os.DevNull, "--cache-dir", b.Dir, "mount", ":compress,remote='" + s.storage + "':", s.dir}
	case gocryptfs:
		password := []string{"gocryptfs", "-q", "-extpass", "echo benchmark"}
		s.format = func() error {
			return b.exec(password[0], append(password[1:], "-init", "-scryptn", "10", s.storage)...)
		}
		s.daemon = slices.Concat(password, []string{"-fg", "-nosyslog", s.storage, s.dir})
	case mirror:
		s.daemon = []string{os.Args[0], "--mirror", s.storage, "--mirror", s.dir}
	case plainFiles:
		s.dir = s.storage
	}
	return s
}

func (s *subject) isOurs() bool            { return ourFlags[s.name] != nil }
func (s *subject) image() string           { return filepath.Join(s.storage, "image") }
func (s *subject) path(name string) string { return filepath.Join(s.dir, name) }
func (s *subject) pid() int                { return s.process.Process.Pid }

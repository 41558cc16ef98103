package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	ours       = "lz78fs"
	oursZstd   = "lz78fs zstd"
	oursSmall  = "lz78fs 16KiB"
	btrfs      = "btrfs zstd:3"
	rclone     = "rclone"
	gocryptfs  = "gocryptfs"
	mirror     = "mirror"
	plainFiles = "backing"
)

// subject is a filesystem under test, on storage of its own.
type subject struct {
	*bench
	name         string
	storage, dir string
	// format prepares empty storage; it may be nil.
	format func() error
	// daemon serves dir in the foreground. Without one, the kernel does.
	daemon []string

	process *exec.Cmd
	mounted bool
	peak    float64 // of the daemons that have ended
}

func (b *bench) newSubject(name string) *subject {
	s := &subject{bench: b, name: name, storage: filepath.Join(b.Dir, "storage"), dir: filepath.Join(b.Dir, "mount")}
	lz78fs := []string{filepath.Join(b.bin, "lz78fs"), "mount", "-f", s.storage, s.dir}
	switch name {
	case ours:
		s.daemon = lz78fs
	case oursZstd:
		s.daemon = append(lz78fs, "--codec", "zstd")
	case oursSmall:
		s.daemon = append(lz78fs, "--chunk-size", "16KiB")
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

func (s *subject) image() string           { return filepath.Join(s.storage, "image") }
func (s *subject) path(name string) string { return filepath.Join(s.dir, name) }
func (s *subject) pid() int                { return s.process.Process.Pid }

// use runs work on a new, empty filesystem, and then removes it.
func (s *subject) use(work func() error) error {
	err := errors.Join(os.Mkdir(s.storage, 0o755), os.MkdirAll(s.dir, 0o755))
	if err == nil && s.format != nil {
		err = s.format()
	}
	if err == nil {
		err = s.mount()
	}
	if err == nil {
		err = work()
	}
	if unmountErr := s.unmount(); unmountErr != nil {
		return errors.Join(err, unmountErr)
	}
	return errors.Join(err, os.RemoveAll(s.storage))
}

func (s *subject) mount() error {
	// One subject's dirty pages must not be written on the next one's time.
	unix.Sync()
	switch s.name {
	case plainFiles:
		return nil
	case btrfs:
		err := s.exec("mount", "-o", "loop,noatime,compress=zstd:3", s.image(), s.dir)
		s.mounted = err == nil
		return err
	}
	var complaint strings.Builder
	s.process = exec.Command(s.daemon[0], s.daemon[1:]...)
	s.process.Stderr = &complaint
	if err := s.process.Start(); err != nil {
		return err
	}
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		var st unix.Statfs_t
		if s.mounted = unix.Statfs(s.dir, &st) == nil && st.Type == unix.FUSE_SUPER_MAGIC; s.mounted {
			time.Sleep(50 * time.Millisecond) // for the rest of the daemon's start
			return nil
		}
	}
	err := errors.Join(s.process.Process.Kill(), s.process.Wait())
	return fmt.Errorf("it did not mount: %w: %s", err, complaint.String())
}

func (s *subject) unmount() (err error) {
	if !s.mounted {
		return nil
	}
	command := []string{"umount", s.dir}
	if s.daemon != nil {
		s.peak, command = max(s.peak, peakMiB(s.pid())), []string{"fusermount3", "-u", s.dir}
	}
	for range 50 {
		if err = finish(exec.Command(command[0], command[1:]...)); err == nil {
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	if s.mounted = err != nil; err == nil && s.daemon != nil {
		err = s.process.Wait()
	}
	return err
}

func (s *subject) remount() error {
	if err := s.unmount(); err != nil {
		return err
	}
	return s.mount()
}

// stored is the disk space in use. For btrfs it is data and one copy of the
// metadata, which holds its checksums and its smallest files.
func (s *subject) stored() (float64, error) {
	if s.name != btrfs {
		usage, err := s.output("du", "-sB1", s.storage)
		return sumOfFields(usage, 0), err
	}
	usage, err := s.output("btrfs", "filesystem", "df", "--raw", s.dir)
	return numberAfter(usage, `Data.*used`) + numberAfter(usage, `Metadata.*used`), err
}

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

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
	// What is on a share goes with the share, and much sooner.
	if unmountErr := s.unmount(); unmountErr != nil || s.share != nil {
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
		err := s.exec("mount", "-o", "loop,noatime,compress-force=zstd:3", s.image(), s.dir)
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
	if s.share != nil {
		if err := s.share.remount(); err != nil {
			return err
		}
	}
	return s.mount()
}

// stored is the disk space in use. For btrfs it is data and one copy of the
// metadata, which holds its checksums and its smallest files.
func (s *subject) stored() (float64, error) {
	if s.name != btrfs {
		return s.diskSpace(s.storage)
	}
	usage, err := s.output("btrfs", "filesystem", "df", "--raw", s.dir)
	return numberAfter(usage, `Data.*used`) + numberAfter(usage, `Metadata.*used`), err
}

package fs

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// exitWait bounds the wait for a daemon, which lives on if another namespace has its mount too.
const exitWait = 10 * time.Second

// Unmount commits everything and unmounts. When it returns nil, the backing
// directory is complete and free to be mounted again. It clears a stale mount,
// and leaves a busy one as it is.
func Unmount(mountPoint string) error {
	path, err := RealPath(mountPoint)
	if err != nil {
		return err
	}
	m, ok := mountAt(path)
	if !ok {
		return fmt.Errorf("%s is not an lz78fs mount point; list them with: findmnt -t fuse.lz78fs", mountPoint)
	}
	if m.Stale() {
		// Nothing can be harmed, and programs may never let go by themselves.
		return m.unmount(true)
	}
	// Root may not enter another user's mount, but the daemon commits on its way out too.
	status, statusErr := m.status()
	var commitErr error
	if statusErr == nil && !m.readOnly {
		_, commitErr = uninterrupted(func() (int, error) { return 0, unix.Setxattr(path, commitAttribute, nil, 0) })
		if commitErr != nil {
			commitErr = fmt.Errorf("%s: some changes could not be committed: %w; the daemon's log names the files", path, commitErr)
		}
	}
	if err := m.unmount(false); err != nil {
		return errors.Join(commitErr, err)
	}
	if !status.Shared && !m.readOnly {
		awaitDaemon(m.Backing)
	}
	return commitErr
}

// awaitDaemon waits for the backing directory's lock, which a daemon holds to the last.
func awaitDaemon(backing string) {
	fd, err := openQuietly(unix.AT_FDCWD, backing, unix.O_RDONLY|unix.O_DIRECTORY)
	if err == nil {
		_ = store.Descriptor(fd).Lock(false, exitWait) // all is committed either way
		closeFD(fd)
	}
}

func (m MountInfo) unmount(detach bool) error {
	flags, arguments := unix.UMOUNT_NOFOLLOW, []string{"-u", "--", m.MountPoint}
	if detach {
		flags, arguments[0] = flags|unix.MNT_DETACH, "-uz"
	}
	var err error
	// A program that has just exited or closed a file can hold the mount a moment longer.
	for pause := 5 * time.Millisecond; pause < 200*time.Millisecond; pause *= 2 {
		if err = unix.Unmount(m.MountPoint, flags); errors.Is(err, unix.EPERM) {
			err = runFusermount(arguments)
		}
		if !errors.Is(err, unix.EBUSY) {
			break
		}
		time.Sleep(pause)
	}
	switch {
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%s is busy and stays mounted; close its files and leave its directories (fuser -vm %[1]s lists the programs), then try again", m.MountPoint)
	case err != nil:
		return fmt.Errorf("unmounting %s: %w", m.MountPoint, err)
	}
	return nil
}

func runFusermount(arguments []string) error {
	program, err := findFusermount()
	if err != nil {
		return err
	}
	command := exec.Command(program, arguments...)
	command.Env = []string{"LC_ALL=C"}
	output, err := command.CombinedOutput()
	switch {
	case err == nil:
		return nil
	case bytes.HasSuffix(bytes.TrimSpace(output), []byte("busy")):
		return unix.EBUSY
	}
	return fmt.Errorf("%s (%w)", bytes.TrimSpace(output), err)
}

package fs

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Unmount commits everything and unmounts. When it returns nil, the backing
// directory is complete and free to be mounted again. It clears a stale mount,
// and leaves a busy one as it is. If the mount has a copy elsewhere, that keeps
// working, and the error names its holder.
func Unmount(mountPoint string) error {
	m, err := findMount(mountPoint)
	if err != nil {
		return err
	}
	if m.Stale() {
		// Nothing can be harmed, and programs may never let go by themselves.
		return m.unmount(true)
	}
	// A daemon from before an upgrade may not know the command, but commits on its way out.
	daemon, _ := m.status()
	var commitErr error
	if daemon.PID != 0 {
		commitErr = m.commit()
	}
	exit := watchExit(m, daemon)
	defer exit.close()
	if err = m.unmount(false); err == nil {
		err = exit.awaitCopies()
	}
	if err == nil {
		err = exit.awaitDaemon()
	}
	return errors.Join(commitErr, err)
}

func findMount(mountPoint string) (MountInfo, error) {
	path, err := RealPath(mountPoint)
	if err != nil {
		return MountInfo{}, err
	}
	if m, ok := mountAt(path); ok {
		return m, nil
	}
	if copies := holders(func(m MountInfo) bool { return m.MountPoint == path }); len(copies) > 0 {
		return MountInfo{}, fmt.Errorf("%s is not an lz78fs mount point here, but %s", mountPoint, strings.Join(copies, ", "))
	}
	return MountInfo{}, fmt.Errorf("%s is not an lz78fs mount point; list them with: findmnt -t fuse.lz78fs", mountPoint)
}

func (m MountInfo) unmount(detach bool) error {
	flags, arguments := unix.UMOUNT_NOFOLLOW, []string{"-u", "--", m.MountPoint}
	if detach {
		flags, arguments[0] = flags|unix.MNT_DETACH, "-uz"
	}
	var err error
	// A program that has just exited or closed a file can hold the mount a moment longer.
	backing.Retry(300*time.Millisecond, func() bool {
		if err = unix.Unmount(m.MountPoint, flags); errors.Is(err, unix.EPERM) {
			err = runFusermount(arguments)
		}
		return !errors.Is(err, unix.EBUSY)
	})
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

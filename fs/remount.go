package fs

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"golang.org/x/sys/unix"

	"lz78fs/internal/control"
)

// statfsNoSymFollow is ST_NOSYMFOLLOW. The other flags have the same values in statfs and mount.
const statfsNoSymFollow = 0x2000

// Remount applies ReadOnly and KernelFlags to a live mount; a flag that they do
// not name stays as it is. Once a mount is read-only, everything is committed
// and synced. If the daemon's other settings differ from options, it warns to Log.
func Remount(mountPoint string, options Options) error {
	m, err := findMount(mountPoint)
	if err != nil {
		return err
	}
	if m.Stale() {
		return staleMount(m.MountPoint)
	}
	if unix.Geteuid() != 0 {
		return fmt.Errorf("only root may remount %s; unmount it and mount it again", m.MountPoint)
	}
	daemon, err := m.status()
	if err != nil {
		return err
	}
	if daemon.Settings != options.fingerprint() {
		cmp.Or(options.Log, slog.Default()).Warn("a remount changes only the generic options; to change the others, unmount and mount again", "mount", m.MountPoint)
	}
	if !options.ReadOnly {
		if err := m.claim(); err != nil {
			return err
		}
	}
	if err := m.setFlags(&options); err != nil || !options.ReadOnly {
		return err
	}
	// Only now can nothing change behind the sync.
	return m.commit()
}

func (m MountInfo) claim() error {
	switch err := m.ask(control.AllowChanges); {
	case errors.Is(err, unix.EBUSY):
		others := holders(func(other MountInfo) bool { return other.Backing == m.Backing && other.device != m.device })
		return fmt.Errorf("%s stays read-only, as %s has other users: %s", m.MountPoint, m.Backing, heldBy(m.Backing, others))
	case err != nil:
		return fmt.Errorf("%s: asking the daemon to allow changes: %w", m.MountPoint, err)
	}
	return nil
}

func (m MountInfo) setFlags(options *Options) error {
	var st unix.Statfs_t
	err := unix.Statfs(m.MountPoint, &st)
	if err == nil {
		flags := uintptr(st.Flags) & (unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC | unix.MS_SYNCHRONOUS)
		if st.Flags&statfsNoSymFollow != 0 {
			flags |= unix.MS_NOSYMFOLLOW
		}
		err = unix.Mount("", m.MountPoint, "", unix.MS_REMOUNT|options.applyFlags(flags), "")
	}
	switch {
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%s is busy and stays writable; close the files that are open for writing or deleted (fuser -vm %[1]s lists the programs), then try again", m.MountPoint)
	case err != nil:
		return fmt.Errorf("remounting %s: %w", m.MountPoint, err)
	}
	return nil
}

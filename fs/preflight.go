package fs

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

const fuseDevice = "/dev/fuse"

// Within reports whether path is dir or lies under it. Both come from RealPath.
func Within(path, dir string) bool {
	return path == dir || strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}

// preflight finds what would stop a mount, and says how to mend it.
func preflight(backing, mountPoint string, options *Options) error {
	if Within(backing, mountPoint) || Within(mountPoint, backing) {
		return fmt.Errorf("the backing directory %s and the mount point %s lie one inside the other; choose two separate directories", backing, mountPoint)
	}
	if m, ok := mountAt(mountPoint); ok {
		if m.Stale() {
			return staleMount(mountPoint)
		}
		return fmt.Errorf("%s is already mounted, from %s; first run: lz78fs unmount %[1]s", mountPoint, m.Backing)
	}
	switch err := unix.Access(fuseDevice, unix.R_OK|unix.W_OK); {
	case errors.Is(err, unix.ENOENT):
		return fmt.Errorf("there is no FUSE device %s; run modprobe fuse as root or, for a container, add --device /dev/fuse", fuseDevice)
	case err != nil:
		return fmt.Errorf("%s: %w; as root, run: chmod 666 %[1]s", fuseDevice, err)
	}
	if os.Geteuid() != 0 {
		return checkFusermount(options)
	}
	return nil
}

func staleMount(mountPoint string) error {
	return fmt.Errorf("%s is a stale mount left by a daemon that died; clear it with: lz78fs unmount %[1]s", mountPoint)
}

func findFusermount() (string, error) {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount", "/bin/fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("without root's privileges, mounts need fusermount3, which is not installed; install the fuse3 package")
}

func checkFusermount(options *Options) error {
	if _, err := findFusermount(); err != nil || !options.AllowOther {
		return err
	}
	config, err := os.ReadFile("/etc/fuse.conf")
	if errors.Is(err, os.ErrPermission) {
		return nil // fusermount3 can read it, and will judge
	}
	for line := range strings.Lines(string(config)) {
		if strings.HasPrefix(strings.TrimSpace(line), "user_allow_other") {
			return nil
		}
	}
	return errors.New("only root may let other users in; mount as root, or add the line user_allow_other to /etc/fuse.conf")
}

// openBacking opens and locks the backing directory.
func openBacking(dir string, options *Options) (root backing.File, err error) {
	// MkdirAll would call a share whose server is down a file that exists.
	if _, err := os.Stat(dir); errors.Is(err, os.ErrNotExist) && !options.ReadOnly {
		if err := os.MkdirAll(dir, 0o777); err != nil {
			return root, fmt.Errorf("making the backing directory: %w", err)
		}
	}
	if root, err = backing.OpenDir(dir, !options.ReadOnly); err != nil {
		return root, fmt.Errorf("opening the backing directory %s: %w", dir, err)
	}
	kind := backing.Exclusive
	if options.ReadOnly || options.Shared {
		kind = backing.Shared
	}
	switch err = root.TryOpenat2(); {
	case errors.Is(err, unix.ENOSYS):
		err = fmt.Errorf("%s: lz78fs needs Linux 5.8 or later", dir)
	case err != nil:
		err = fmt.Errorf("%s: %w", dir, err)
	default:
		err = lockBacking(root, dir, kind)
	}
	if err != nil {
		root.Close()
		return root, err
	}
	root.AnnounceMount()
	if options.Shared {
		root.AnnounceSharedWriter()
	}
	return root, nil
}

func lockBacking(root backing.File, dir string, kind backing.LockKind) error {
	err := root.Lock(kind, 0)
	if errors.Is(err, backing.ErrLocked) {
		mounts, _ := Mounts() // only to name the culprit
		for _, m := range mounts {
			if m.Backing == dir && !m.Stale() {
				return fmt.Errorf("the backing directory %s is already mounted at %s; run lz78fs unmount %[2]s, or give every mount --shared", dir, m.MountPoint)
			}
		}
		err = root.Lock(kind, backing.DaemonWait)
	}
	switch {
	case backing.UnlessUnable(err) == nil:
		return nil
	case !errors.Is(err, backing.ErrLocked):
		return fmt.Errorf("%s: %w", dir, err)
	}
	if copies := holders(func(m MountInfo) bool { return Within(m.Backing, dir) }); len(copies) > 0 {
		return fmt.Errorf("the backing directory %s is already mounted: %s; %s", dir, heldBy(dir, copies), copyAdvice)
	}
	return fmt.Errorf("the backing directory %s is already mounted, or in use by another lz78fs command: %s; unmount it or wait for that to end", dir, heldBy(dir, nil))
}

package fs

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

const (
	// copyGrace lets a short-lived mount namespace end before it is blamed.
	copyGrace = time.Second
	// unseenCopyWait is for a copy with no process to show, which may be on its way out.
	unseenCopyWait = 10 * time.Second
	// exitWait bounds the wait for a daemon that the kernel has let go.
	exitWait = time.Minute
)

// departure follows a mount through its unmounting, until the daemon is gone.
// A daemon serves for as long as any mount namespace has a copy of its mount.
type departure struct {
	mount MountInfo
	// Either is noFD where it cannot be had: root may not watch another user's
	// mount, and the daemon may be in another PID namespace.
	watch  int // inotify, which hears when the last copy goes
	daemon int // a pidfd
}

// watchDeparture is called while m is still mounted, and does not make it busy.
func watchDeparture(m MountInfo, daemon status) *departure {
	d := &departure{mount: m, watch: noFD, daemon: noFD}
	if fd, err := unix.InotifyInit1(unix.IN_CLOEXEC); err == nil {
		if _, err := unix.InotifyAddWatch(fd, m.MountPoint, unix.IN_UNMOUNT); err == nil {
			d.watch = fd
		} else {
			closeFD(fd)
		}
	}
	if daemon.PID != 0 && daemon.PID != os.Getpid() && daemon.PIDNamespace == pidNamespace() {
		if fd, err := unix.PidfdOpen(daemon.PID, 0); err == nil {
			d.daemon = fd
		}
	}
	return d
}

func (d *departure) close() {
	closeFD(d.watch)
	closeFD(d.daemon)
}

func pidNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/pid") // missing only in a kernel that has but one
	return name
}

func readable(fd int, wait time.Duration) bool {
	ready, _ := uninterrupted(func() (int, error) {
		return unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(wait.Milliseconds()))
	})
	return ready > 0
}

// copies matches the device and the path, as a device number is soon used again.
func (m MountInfo) copies() []string {
	return holders(func(other MountInfo) bool {
		return other.device == m.device && (Within(other.Backing, m.Backing) || Within(m.Backing, other.Backing))
	})
}

// awaitCopies returns nil once the kernel has let the daemon go.
func (d *departure) awaitCopies() error {
	if d.watch == noFD && len(d.mount.copies()) == 0 {
		return nil
	}
	for deadline := time.Now().Add(unseenCopyWait); !readable(d.watch, copyGrace); {
		copies := d.mount.copies()
		if len(copies) == 0 && d.watch == noFD {
			break
		}
		if len(copies) > 0 || time.Now().After(deadline) {
			return fmt.Errorf("%s is unmounted here, but its daemon still serves %s: %s; %s",
				d.mount.MountPoint, d.mount.Backing, heldBy(d.mount.Backing, copies), copyAdvice)
		}
	}
	return nil
}

const copyAdvice = "unmount it there or end that namespace's processes, or send the daemon SIGTERM, which commits everything and cuts them off"

// awaitDaemon returns nil once the backing directory is free of the daemon.
func (d *departure) awaitDaemon() error {
	// Where we may not open the directory, we could not use it next either.
	root, _ := openQuietly(unix.AT_FDCWD, d.mount.Backing, unix.O_RDONLY|unix.O_DIRECTORY)
	defer closeFD(root)
	if d.daemon != noFD {
		for deadline := time.Now().Add(exitWait); time.Now().Before(deadline); {
			// A program that embeds the daemon need not exit.
			if readable(d.daemon, time.Second) || store.Descriptor(root).Lock(true, 0) == nil {
				return nil
			}
		}
	} else if root == noFD || d.mount.readOnly {
		return nil
	} else if err := store.Descriptor(root).LockIfAble(false, exitWait); !errors.Is(err, store.ErrLocked) {
		// The daemon gives up its lock before its last sync.
		return syncFilesystem(root)
	}
	return fmt.Errorf("%s is unmounted, but %s is not free yet: %s", d.mount.MountPoint, d.mount.Backing, heldBy(d.mount.Backing, nil))
}

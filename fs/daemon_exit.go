package fs

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

const (
	// copyGrace lets a short-lived mount namespace end before it is blamed.
	copyGrace = time.Second
	// unseenCopyWait is for a copy with no process to show, which may be on its way out.
	unseenCopyWait = 10 * time.Second
	// exitWait bounds the wait for a daemon that the kernel has let go.
	exitWait = time.Minute
)

const noFD = -1

func closeFD(fd int) {
	if fd != noFD {
		_ = unix.Close(fd) // nothing was written to it
	}
}

// exitWatch follows a mount through its unmounting, until the daemon is gone.
// A daemon serves for as long as any mount namespace has a copy of its mount.
type exitWatch struct {
	mount MountInfo
	// Either is noFD where it cannot be had: root may not watch another user's
	// mount, and the daemon may be in another PID namespace.
	inotify int // which hears when the last copy goes
	daemon  int // a pidfd
}

// watchExit is called while m is still mounted, and does not make it busy.
func watchExit(m MountInfo, daemon status) *exitWatch {
	w := &exitWatch{mount: m, inotify: noFD, daemon: noFD}
	if fd, err := unix.InotifyInit1(unix.IN_CLOEXEC); err == nil {
		if _, err := unix.InotifyAddWatch(fd, m.MountPoint, unix.IN_UNMOUNT); err == nil {
			w.inotify = fd
		} else {
			closeFD(fd)
		}
	}
	if daemon.PID != 0 && daemon.PID != os.Getpid() && daemon.PIDNamespace == pidNamespace() {
		if fd, err := unix.PidfdOpen(daemon.PID, 0); err == nil {
			w.daemon = fd
		}
	}
	return w
}

func (w *exitWatch) close() {
	closeFD(w.inotify)
	closeFD(w.daemon)
}

func pidNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/pid") // missing only in a kernel that has but one
	return name
}

func readable(fd int, wait time.Duration) bool {
	var ready int
	_ = backing.Uninterrupted(func() (err error) {
		ready, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(wait.Milliseconds()))
		return err
	}) // then it is not ready
	return ready > 0
}

// copies matches the device and the path, as a device number is soon used again.
func (m MountInfo) copies() []string {
	return holders(func(other MountInfo) bool {
		return other.device == m.device && (Within(other.Backing, m.Backing) || Within(m.Backing, other.Backing))
	})
}

// awaitCopies returns nil once the kernel has let the daemon go.
func (w *exitWatch) awaitCopies() error {
	if w.inotify == noFD && len(w.mount.copies()) == 0 {
		return nil
	}
	for deadline := time.Now().Add(unseenCopyWait); !readable(w.inotify, copyGrace); {
		copies := w.mount.copies()
		if len(copies) == 0 && w.inotify == noFD {
			break
		}
		if len(copies) > 0 || time.Now().After(deadline) {
			return fmt.Errorf("%s is unmounted here, but its daemon still serves %s: %s; %s",
				w.mount.MountPoint, w.mount.Backing, heldBy(w.mount.Backing, copies), copyAdvice)
		}
	}
	return nil
}

const copyAdvice = "unmount it there or end that namespace's processes, or send the daemon SIGTERM, which commits everything and cuts them off"

// awaitDaemon returns nil once the backing directory is free of the daemon.
func (w *exitWatch) awaitDaemon() error {
	// Where we may not open the directory, we could not use it next either.
	root, _ := backing.OpenDir(w.mount.Backing, false)
	defer root.Close()
	if w.daemon != noFD {
		for deadline := time.Now().Add(exitWait); time.Now().Before(deadline); {
			// A program that embeds the daemon need not exit.
			if readable(w.daemon, time.Second) || root.IsOpen() && root.Lock(backing.Exclusive, 0) == nil {
				return nil
			}
		}
	} else if !root.IsOpen() || w.mount.readOnly {
		return nil
	} else if err := root.Lock(backing.Shared, exitWait); !errors.Is(err, backing.ErrLocked) {
		// The daemon gives up its lock before its last sync.
		return root.SyncVolume()
	}
	return fmt.Errorf("%s is unmounted, but %s is not free yet: %s", w.mount.MountPoint, w.mount.Backing, heldBy(w.mount.Backing, nil))
}

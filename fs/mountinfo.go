package fs

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// subtype makes the mount's type fuse.lz78fs.
const subtype = "lz78fs"

// MountInfo is an lz78fs mount of this mount namespace.
type MountInfo struct {
	// Backing is the directory that MountPoint shows.
	Backing, MountPoint string

	id, device string
	// source is the daemon's backing directory, of which a bind mount shows a subdirectory.
	source, subdirectory string
	readOnly             bool
}

// Mounts lists the lz78fs mounts, oldest first.
func Mounts() ([]MountInfo, error) {
	table, err := os.ReadFile("/proc/self/mountinfo")
	return parseMountInfo(string(table)), err
}

func parseMountInfo(table string) (mounts []MountInfo) {
	for _, m := range backing.ParseMounts(table) {
		if m.Type == "fuse."+subtype {
			mounts = append(mounts, MountInfo{
				Backing: filepath.Join(m.Source, m.Root), MountPoint: m.Point, id: m.ID, device: m.Device, readOnly: m.Options[0] == "ro",
				source: m.Source, subdirectory: filepath.Join(".", m.Root),
			})
		}
	}
	return mounts
}

func mountAt(path string) (MountInfo, bool) {
	mounts, _ := Mounts() // without /proc, nothing is mounted by us
	for _, m := range slices.Backward(mounts) {
		if m.MountPoint == path {
			return m, true
		}
	}
	return MountInfo{}, false
}

// Stale reports whether the mount's daemon has died.
func (m MountInfo) Stale() bool {
	// Unlike stat, statfs is never answered from the kernel's cache.
	err := unix.Statfs(m.MountPoint, new(unix.Statfs_t))
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// RealPath makes a path absolute and free of symlinks. Unlike
// filepath.EvalSymlinks, it works where the end is missing or a stale mount.
func RealPath(path string) (string, error) {
	if !filepath.IsAbs(path) {
		dir, err := unix.Getwd()
		if err != nil {
			return "", err
		}
		path = dir + "/" + path
	}
	resolved, pending, hops := "/", strings.Split(path, "/"), 0
	for len(pending) > 0 {
		next := filepath.Join(resolved, pending[0])
		pending = pending[1:]
		target, err := os.Readlink(next)
		if err != nil {
			resolved = next
			continue
		}
		if hops++; hops > 40 {
			return "", &os.PathError{Op: "resolve", Path: path, Err: unix.ELOOP}
		}
		if filepath.IsAbs(target) {
			resolved = "/"
		}
		pending = append(strings.Split(target, "/"), pending...)
	}
	return resolved, nil
}

package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"lz78fs/fs"
)

// refuseMounted finds what the directory's own lock cannot: a mount of a
// directory above or below it.
func refuseMounted(dir string) error {
	path, err := fs.RealPath(dir)
	mounts, _ := fs.Mounts() // without /proc, the lock still guards the directory itself
	for _, m := range mounts {
		if (fs.Within(path, m.Backing) || fs.Within(m.Backing, path)) && !m.Stale() {
			return fmt.Errorf("%s cannot be changed while %s is mounted; first run: lz78fs unmount %s", dir, m.Backing, m.MountPoint)
		}
	}
	return err
}

// checkDestination refuses a copy into its own source, or into a mounted backing directory.
func checkDestination(source, destination string) error {
	from, fromErr := fs.RealPath(source)
	to, toErr := fs.RealPath(destination)
	if err := errors.Join(fromErr, toErr); err != nil {
		return err
	}
	if fs.Within(from, to) || fs.Within(to, from) {
		return fmt.Errorf("%s and %s lie one inside the other; choose two separate directories", source, destination)
	}
	return refuseMounted(destination)
}

// backingOf maps a path inside a mount to the backing directory. Any other path is returned as it is.
func backingOf(name string) (string, *fs.MountInfo, error) {
	path, err := fs.RealPath(name)
	mounts, _ := fs.Mounts() // without /proc, no path is inside a mount
	var inner *fs.MountInfo
	for _, m := range mounts {
		if fs.Within(path, m.MountPoint) && (inner == nil || fs.Within(m.MountPoint, inner.MountPoint)) {
			inner = &m
		}
	}
	if inner == nil {
		return name, nil, err
	}
	return inner.Backing + strings.TrimPrefix(path, inner.MountPoint), inner, nil
}

// jobPath is what a job works on.
type jobPath struct {
	// shown is the path for messages. For one in a mount, it is that in the backing directory.
	shown string
	mount *fs.MountInfo
	// route leads through served to what the mount shows, even if shown has been covered or moved. It may be empty.
	route  string
	served *os.File
}

func openJobPath(name string) (p jobPath, err error) {
	if p.shown, p.mount, err = backingOf(name); p.mount == nil {
		return p, err
	}
	if p.served, err = p.mount.OpenBacking(); p.served != nil {
		p.route = fmt.Sprintf("/proc/self/fd/%d/%s", p.served.Fd(), strings.TrimPrefix(p.shown, p.served.Name()))
	}
	return p, err
}

// servedAt returns the path at which a live mount shows name, which was opened as p, or else nothing.
func servedAt(name string, p jobPath) string {
	path, _ := fs.RealPath(name) // openJobPath has reported a failure
	if p.mount != nil && !p.mount.Stale() {
		return path
	}
	mounts, _ := fs.Mounts() // without /proc, the directory's lock keeps the job away
	for _, m := range mounts {
		if fs.Within(path, m.Backing) && !m.Stale() {
			return m.MountPoint + strings.TrimPrefix(path, m.Backing)
		}
	}
	return ""
}

// reachable is the path to open.
func (p jobPath) reachable() string { return cmp.Or(p.route, p.shown) }

func (p jobPath) close() { _ = p.served.Close() } // it may be nil, and was not written

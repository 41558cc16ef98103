package main

import (
	"errors"
	"fmt"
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

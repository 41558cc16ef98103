package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/fs"
	"lz78fs/internal/archive"
	"lz78fs/internal/archive/remote"
	"lz78fs/internal/control"
	"lz78fs/store/tree"
)

// archiveTarget is one job: a daemon's whole backing directory or, without a mount, the directory that holds or gets the archive.
type archiveTarget struct {
	jobPath
	// paths are relative to it.
	paths []string
}

type archiveTargets []*archiveTarget

func (all archiveTargets) close() {
	for _, t := range all {
		t.close()
	}
}

func findArchiveTargets(names []string, isDry bool) (all archiveTargets, _ error) {
	var paths []string
	for _, name := range names {
		path, err := fs.RealPath(name)
		if err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	// A directory comes before what it holds, so that no second archive is started in it.
	slices.Sort(paths)
	for _, path := range paths {
		path, mount, err := inLiveBacking(path)
		if err != nil {
			return all, err
		}
		t := new(archiveTarget)
		if mount != nil {
			err = t.openLive(mount)
		} else {
			t.shown, err = all.topFor(path)
		}
		if i := slices.IndexFunc(all, func(other *archiveTarget) bool { return other.shown == t.shown }); i >= 0 {
			t.close()
			t = all[i]
		} else if all = append(all, t); err == nil && !isDry {
			err = t.prepare()
		}
		if err != nil {
			return all, err
		}
		relative, err := filepath.Rel(t.shown, path)
		if err != nil {
			return all, err
		}
		t.paths = append(t.paths, relative)
	}
	return all, nil
}

// inLiveBacking returns the path in the backing directory, and a mount that shows it, if there is one.
func inLiveBacking(path string) (string, *fs.MountInfo, error) {
	path, mount, err := backingOf(path)
	if mount == nil {
		return path, mountShowing(path), err
	} else if mount.Stale() {
		return "", nil, fmt.Errorf("the daemon of %s has died; first run: lz78fs unmount %s", mount.MountPoint, mount.MountPoint)
	}
	return path, mount, err
}

// mountShowing prefers a mount that may be written to.
func mountShowing(backingPath string) (found *fs.MountInfo) {
	mounts, _ := fs.Mounts() // without /proc, the locks still keep a job from a mounted directory
	for _, m := range mounts {
		if fs.Within(backingPath, m.Backing) && !m.Stale() && (found == nil || isReadOnly(found.MountPoint)) {
			found = &m
		}
	}
	return found
}

func isReadOnly(path string) bool {
	var st unix.Statfs_t
	return unix.Statfs(path, &st) == nil && st.Flags&unix.ST_RDONLY != 0
}

func (t *archiveTarget) openLive(mount *fs.MountInfo) (err error) {
	t.mount, t.shown = mount, mount.Backing
	if t.served, err = mount.OpenBacking(); t.served != nil {
		t.shown, t.route = t.served.Name(), fmt.Sprint("/proc/self/fd/", t.served.Fd(), "/")
	}
	return err
}

// topFor finds the directory whose archive takes a path that is not mounted.
func (all archiveTargets) topFor(path string) (string, error) {
	for dir := path; dir != "/"; dir = filepath.Dir(dir) {
		if err := tree.HalfConverted(dir); err != nil {
			return "", err
		}
	}
	if top, err := tree.ArchiveTop(path); top != "" || err != nil {
		return top, err
	}
	for _, t := range all {
		if t.mount == nil && fs.Within(path, t.shown) {
			return t.shown, nil
		}
	}
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		path = filepath.Dir(path)
	}
	return path, err
}

// prepare has a daemon commit, so that the files which were just closed are at rest.
func (t *archiveTarget) prepare() error {
	if t.mount == nil {
		if err := refuseMounted(t.shown); err != nil {
			return fmt.Errorf("%w; or give archive the path in the mount", err)
		}
		return nil
	}
	point := t.mount.MountPoint
	if isReadOnly(point) {
		return fmt.Errorf("%s is mounted read-only", point)
	}
	// A file that cannot be committed is in use, and the job skips it.
	switch _, err := control.Target(point).Run(context.Background(), control.Request{Command: control.Commit}, func(float64) {}); {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("only root and the user who mounted %s may change its archive", point)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%s lets in only the user who mounted it; run this as that user", point)
	case err != nil:
		return fmt.Errorf("%s: asking its daemon to commit: %w", point, err)
	}
	return nil
}

// take is a tree.Stepper. A bind mount may not show the archive's top.
func (t *archiveTarget) take(top string, step archive.Step) ([]error, error) {
	mount, path := t.mount, filepath.Join(t.shown, top)
	if !fs.Within(path, mount.Backing) {
		if mount = mountShowing(path); mount == nil {
			return nil, fmt.Errorf("%s shows only a part of it; run this where the whole mount can be seen", t.mount.MountPoint)
		}
	}
	relative, err := filepath.Rel(mount.Backing, path)
	if err != nil {
		return nil, err
	}
	return remote.Take(filepath.Join(mount.MountPoint, relative), step)
}

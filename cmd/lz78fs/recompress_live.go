package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/fs"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// liveRewriter has a mount's daemon rewrite the files of a job.
type liveRewriter struct {
	mount fs.MountInfo
	goal  store.Goal
	// served and stored are the job's directory in the mount, and in the backing directory.
	served, stored *backing.Root
}

// newLiveRewriter serves a job on path, a directory or a file under the mount's backing directory.
func newLiveRewriter(path jobPath, goal store.Goal) (*liveRewriter, error) {
	mount, shown, route := *path.mount, path.shown, path.reachable()
	if err := mount.MayRewrite(); err != nil {
		return nil, err
	}
	if info, err := os.Stat(route); errors.Is(err, os.ErrNotExist) {
		return &liveRewriter{}, nil // the path is archived, if anything, and the job has no file for the daemon
	} else if err == nil && !info.IsDir() {
		shown, route = filepath.Dir(shown), filepath.Dir(route)
	}
	served, err := backing.OpenRoot(mount.MountPoint + strings.TrimPrefix(shown, mount.Backing))
	if err != nil {
		return nil, err
	}
	stored, err := backing.OpenRootAs(route, shown)
	if err != nil {
		served.Close()
		return nil, err
	}
	return &liveRewriter{mount: mount, goal: goal, served: served, stored: stored}, nil
}

func (l *liveRewriter) close() {
	if l.served != nil {
		l.served.Close()
		l.stored.Close()
	}
}

// rewrite is a tree.Rewriter.
func (l *liveRewriter) rewrite(ctx context.Context, path string, modTime time.Time, progress func(float64)) (rewritten bool, err error) {
	if l.served == nil {
		return false, backing.ErrInUse // it has just left the archive
	}
	var before unix.Stat_t
	err = l.served.At(path, func(dir backing.File, base string) error {
		if err := dir.StatAt(base, &before); err != nil {
			return err
		}
		parent, err := os.OpenRoot(fmt.Sprint("/proc/self/fd/", dir.Descriptor()))
		if err != nil {
			return err
		}
		defer parent.Close() //nolint:errcheck // it was only read
		rewritten, err = l.mount.Rewrite(ctx, parent, base, l.goal, modTime, progress)
		return err
	})
	if errors.Is(err, unix.ECONNABORTED) {
		// The daemon died with the request, perhaps between a write and putting back the time.
		_ = l.restoreTime(path, modTime, before.Size) // the daemon's death is reported
	}
	return rewritten, err
}

// restoreTime takes back only a time of the last moments, and none that a user's write may have set.
func (l *liveRewriter) restoreTime(path string, modTime time.Time, plainSize int64) error {
	return l.stored.With(path, unix.O_RDONLY, func(blob backing.File) error {
		var st unix.Stat_t
		if err := blob.Stat(&st); err != nil || time.Since(time.Unix(st.Mtim.Unix())) >= 5*time.Second {
			return err
		}
		if info, err := store.Probe(blob); err != nil || info.Size() != plainSize || !info.Settled() {
			return err
		}
		return blob.SetTimes(st.Atim, backing.Timespec(modTime))
	})
}

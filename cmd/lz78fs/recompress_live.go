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
	"lz78fs/store/tree"
)

// liveRewriter has a mount's daemon rewrite the files of a job.
type liveRewriter struct {
	mount fs.MountInfo
	goal  store.Goal
	// served and stored are the job's directory in the mount, and in the backing directory.
	served, stored *backing.Root
}

// newLiveRewriter serves a job on path, a directory or a file under the mount's backing directory.
func newLiveRewriter(mount fs.MountInfo, path string, goal store.Goal) (*liveRewriter, error) {
	if err := mount.MayRewrite(); err != nil {
		return nil, err
	}
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		path = filepath.Dir(path)
	}
	served, err := backing.OpenRoot(mount.MountPoint + strings.TrimPrefix(path, mount.Backing))
	if err != nil {
		return nil, err
	}
	stored, err := backing.OpenRoot(path)
	if err != nil {
		served.Close()
		return nil, err
	}
	return &liveRewriter{mount: mount, goal: goal, served: served, stored: stored}, nil
}

func (l *liveRewriter) close() {
	l.served.Close()
	l.stored.Close()
}

// rewrite is a tree.Rewriter.
func (l *liveRewriter) rewrite(ctx context.Context, path string, modTime time.Time, progress func(float64)) (rewritten bool, err error) {
	err = l.served.At(path, func(dir int, base string) error {
		parent, err := os.OpenRoot(fmt.Sprint("/proc/self/fd/", dir))
		if err != nil {
			return err
		}
		defer parent.Close() //nolint:errcheck // it was only read
		rewritten, err = l.mount.Rewrite(ctx, parent, base, l.goal, modTime, progress)
		return err
	})
	switch {
	case errors.Is(err, fs.ErrInUse):
		return false, tree.ErrInUse
	case errors.Is(err, unix.ECONNABORTED):
		// The daemon died with the request, perhaps between a write and putting back the time.
		_ = l.restoreTime(path, modTime) // the daemon's death is reported
	}
	return rewritten, err
}

// restoreTime takes back only a time of the last moments.
func (l *liveRewriter) restoreTime(path string, modTime time.Time) error {
	return l.stored.At(path, func(dir int, base string) error {
		var st unix.Stat_t
		err := unix.Fstatat(dir, base, &st, unix.AT_SYMLINK_NOFOLLOW)
		if err != nil || st.Mode&unix.S_IFMT != unix.S_IFREG || time.Since(time.Unix(st.Mtim.Unix())) >= 5*time.Second {
			return err
		}
		times := []unix.Timespec{st.Atim, {Sec: modTime.Unix(), Nsec: int64(modTime.Nanosecond())}}
		return unix.UtimesNanoAt(dir, base, times, unix.AT_SYMLINK_NOFOLLOW)
	})
}

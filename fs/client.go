package fs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/internal/control"
	"lz78fs/store"
)

// Status is what a live mount has done since it was mounted.
type Status struct {
	store.Counters
	// Errors counts the failures that it logged.
	Errors int64 `json:"errors"`
	// BytesWritten counts what it wrote to blobs.
	BytesWritten int64 `json:"bytes_written"`
}

// status is all that a daemon tells of itself.
type status struct {
	Status
	Shared       bool            `json:"shared"`
	Goroutines   int             `json:"goroutines"`
	PID          int             `json:"pid"`
	PIDNamespace string          `json:"pid_namespace"`
	Settings     uint32          `json:"settings"`
	Backing      backing.Locator `json:"backing"`
}

// Status asks the mount's daemon for its counters.
func (m MountInfo) Status() (Status, error) {
	answer, err := m.status()
	return answer.Status, err
}

func (m MountInfo) status() (answer status, err error) {
	text, err := control.Target(m.MountPoint).Status()
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	if err != nil {
		return answer, fmt.Errorf("%s: asking the daemon for its counters: %w", m.MountPoint, err)
	}
	return answer, nil
}

// OpenBacking opens the daemon's whole backing directory, even if its path has come to lead elsewhere.
// The file's name is that path. It is nil, with no error, if the daemon is dead or does not say.
func (m MountInfo) OpenBacking() (*os.File, error) {
	daemon, _ := m.status() // the caller is left with Backing
	if daemon.Backing == (backing.Locator{}) {
		return nil, nil
	}
	return daemon.Backing.Open(m.source)
}

// ask runs a command that is about the whole mount.
func (m MountInfo) ask(command control.Command) error {
	result, err := control.Target(m.MountPoint).Run(context.Background(), control.Request{Command: command}, func(float64) {})
	if err == nil && result.Errno == unix.ECANCELED {
		return m.ask(command) // this process was held up for too long
	} else if err == nil && result.Errno != 0 {
		return result.Errno
	}
	return err
}

func (m MountInfo) commit() error {
	if err := m.ask(control.Commit); err != nil {
		return fmt.Errorf("%s: some changes could not be committed: %w; the daemon's log names the files", m.MountPoint, err)
	}
	return nil
}

// MayRewrite says why the mount would refuse this user's Rewrite.
func (m MountInfo) MayRewrite() error {
	switch err := m.ask(control.Rewrite); {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("only root and the user who mounted %s may recompress it", m.MountPoint)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%s lets in only the user who mounted it; run this as that user", m.MountPoint)
	case errors.Is(err, unix.EROFS) || m.readOnly:
		return fmt.Errorf("%s is mounted read-only", m.MountPoint)
	case m.Stale():
		return staleMount(m.MountPoint)
	case err != nil:
		return fmt.Errorf("the daemon of %s cannot recompress; mount it again with this lz78fs: %w", m.MountPoint, err)
	}
	return nil
}

// Rewrite has the daemon store as goal says the file that has this name in dir, a directory of the mount, and
// reports whether that took any change. The error is ErrInUse if the file's modification time is no longer modTime.
func (m MountInfo) Rewrite(ctx context.Context, dir *os.Root, name string, goal store.Goal, modTime time.Time, progress func(fraction float64)) (bool, error) {
	file, err := dir.OpenFile(name, unix.O_PATH, 0)
	if err != nil {
		return false, err
	}
	defer func() { _ = file.Close() }() // nothing was written to it
	request := control.Request{Command: control.Rewrite, ChunkSize: goal.ChunkSize, ModTime: [2]int64{modTime.Unix(), int64(modTime.Nanosecond())}}
	if goal.Codec != nil {
		request.Codec = goal.Codec.String()
	}
	if goal.Parity != nil {
		request.Parity = goal.Parity.String()
	}
	// Only the kernel knows of a remount.
	if st := new(unix.Statfs_t); unix.Fstatfs(int(file.Fd()), st) == nil && st.Flags&unix.ST_RDONLY != 0 {
		return false, unix.EROFS
	}
	switch result, err := control.Target(fmt.Sprint("/proc/self/fd/", file.Fd())).Run(ctx, request, progress); {
	case errors.Is(err, unix.ESTALE) || result.Errno == unix.ESTALE || result.Errno == unix.ENOENT:
		return false, os.ErrNotExist
	case err != nil || result.Errno == 0:
		return result.Changed, err
	case result.Errno == inUseErrno:
		return false, ErrInUse
	case result.Errno == unix.ECANCELED && ctx.Err() == nil:
		return m.Rewrite(ctx, dir, name, goal, modTime, progress)
	case result.Errno == unix.ECANCELED:
		return false, ctx.Err()
	default:
		return false, errors.New(result.Message)
	}
}

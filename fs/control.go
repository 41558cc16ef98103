package fs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
	"lz78fs/internal/archive/remote"
	"lz78fs/internal/backing"
	"lz78fs/internal/control"
	"lz78fs/store"
)

// The daemon's end of the control channel. client.go has the other.

func (fs *filesystem) reportStatus() ([]byte, error) {
	return json.Marshal(status{
		Status: Status{fs.files.Store.Counters(), fs.failures.Load(), fs.files.BytesWritten()},
		Shared: fs.options.Shared, Goroutines: runtime.NumGoroutine(),
		PID: os.Getpid(), PIDNamespace: pidNamespace(), Settings: fs.options.fingerprint(), Backing: fs.root.Locator(),
	})
}

func (fs *filesystem) prepareTask(node uint64, request control.Request) control.Work {
	f := fs.files.Get(node)
	return func(ctx context.Context, progress func(float64)) (result control.Result) {
		var err error
		operation := string(request.Command)
		switch request.Command {
		case control.Commit:
			err = fs.files.CommitAll()
		case control.AllowChanges:
			err = fs.files.AllowChanges()
		case control.Rewrite:
			operation = "recompress"
			result.Changed, err = fs.rewrite(ctx, f, request, progress)
		case control.Step:
			operation = "archive"
			result.Body, err = remote.Serve(request.Body, f.TakeStep)
		default:
			err = unix.ENOTSUP
		}
		switch {
		case errors.Is(err, ErrInUse):
			result.Errno = inUseErrno
		case errors.Is(err, context.Canceled):
			result.Errno = unix.ECANCELED
		case err != nil:
			fs.status(f, operation, err)
			result.Errno, result.Message = errnoFor("control", err), fmt.Sprintf("%.1000s", strings.ReplaceAll(err.Error(), "\n", "; "))
		}
		return result
	}
}

// rewrite only checks the mount, if f is no regular file.
func (fs *filesystem) rewrite(ctx context.Context, f *files.File, request control.Request, progress func(float64)) (bool, error) {
	goal, err := store.Goal{ChunkSize: request.ChunkSize}, store.Policy{ChunkSize: request.ChunkSize}.Validate()
	if request.Codec != "" {
		goal.Codec = new(store.Codec)
		err = errors.Join(err, goal.Codec.UnmarshalText([]byte(request.Codec)))
	}
	if request.Parity != "" {
		goal.Parity = new(store.Parity)
		err = errors.Join(err, goal.Parity.UnmarshalText([]byte(request.Parity)))
	}
	switch {
	case err != nil:
		return false, fmt.Errorf("%w: %w", unix.EINVAL, err)
	case !fs.files.IsWritable():
		return false, unix.EROFS
	case !f.IsRegular():
		return false, nil
	}
	return f.Rewrite(ctx, goal, time.Unix(request.ModTime[0], request.ModTime[1]), progress)
}

// ErrInUse reports a file that a writer has, or has taken.
var ErrInUse = backing.ErrInUse

// inUseErrno stands for ErrInUse in a control.Result.
const inUseErrno = unix.EINPROGRESS

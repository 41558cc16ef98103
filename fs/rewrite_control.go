package fs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// These attributes are read on the file itself, and end in a JSON rewriteRequest. The first answers when the
// rewrite ends; a signal to its caller, such as a kill, stops that. The second answers at once.
const (
	rewriteAttribute = "system.lz78fs.rewrite"
	followAttribute  = "system.lz78fs.follow"
)

type rewriteRequest struct {
	Codec     string   `json:"codec,omitempty"`
	ChunkSize int      `json:"chunk_size,omitempty"`
	Parity    string   `json:"parity,omitempty"`
	ModTime   [2]int64 `json:"mtime"`
	Stop      bool     `json:"stop,omitempty"`
}

type rewriteAnswer struct {
	Rewritten bool    `json:"rewritten"`
	InUse     bool    `json:"in_use"`
	Stopped   bool    `json:"stopped"`
	Error     string  `json:"error"`
	Progress  float64 `json:"progress"`
}

func (r rewriteRequest) goal() (store.Goal, error) {
	goal, errs := store.Goal{ChunkSize: r.ChunkSize}, []error{store.Policy{ChunkSize: r.ChunkSize}.Validate()}
	if r.Codec != "" {
		goal.Codec = new(store.Codec)
		errs = append(errs, goal.Codec.UnmarshalText([]byte(r.Codec)))
	}
	if r.Parity != "" {
		goal.Parity = new(store.Parity)
		errs = append(errs, goal.Parity.UnmarshalText([]byte(r.Parity)))
	}
	return goal, errors.Join(errs...)
}

// rewriteCommand answers a read of the attribute name, if that is one of the two. On a directory they only check the caller.
func (fs *filesystem) rewriteCommand(interrupted <-chan struct{}, n *node, name string, caller fuse.Caller) (text []byte, known bool, err error) {
	command, arguments, _ := strings.Cut(name, " ")
	var request rewriteRequest
	if command != rewriteAttribute && command != followAttribute {
		return nil, false, nil
	} else if caller.Uid != 0 && caller.Uid != fs.owner.Uid {
		return nil, true, unix.EPERM
	} else if !fs.writable.Load() {
		return nil, true, unix.EROFS
	}
	err = json.Unmarshal([]byte(arguments), &request)
	goal, goalErr := request.goal()
	if err != nil || goalErr != nil {
		return nil, true, unix.EINVAL
	}
	var answer rewriteAnswer
	if r := n.rewrite.Load(); command == followAttribute && r != nil {
		if answer.Progress = math.Float64frombits(r.progress.Load()); request.Stop {
			r.stop()
		}
	} else if command == rewriteAttribute && n.kind == unix.S_IFREG {
		answer, err = fs.answerRewrite(interrupted, n, goal, time.Unix(request.ModTime[0], request.ModTime[1]))
	}
	if err != nil {
		return nil, true, err
	}
	text, err = json.Marshal(answer)
	return text, true, err
}

func (fs *filesystem) answerRewrite(interrupted <-chan struct{}, n *node, goal store.Goal, modTime time.Time) (rewriteAnswer, error) {
	ctx, cancel := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		select {
		case <-interrupted:
			cancel()
		case <-ctx.Done():
		}
	})
	rewritten, err := fs.rewriteFile(ctx, n, goal, modTime)
	if isOneOf(err, unix.ESTALE, unix.ENOENT) {
		return rewriteAnswer{}, unix.ESTALE // it has been deleted
	}
	answer := rewriteAnswer{Rewritten: rewritten, InUse: errors.Is(err, ErrInUse), Stopped: errors.Is(err, context.Canceled)}
	if err != nil && !answer.InUse && !answer.Stopped {
		answer.Error = fmt.Sprintf("%.1000s", strings.ReplaceAll(err.Error(), "\n", "; "))
		fs.status(n, "recompress", err)
	}
	return answer, nil
}

// MayRewrite says why the mount would refuse this user's Rewrite.
func (m MountInfo) MayRewrite() error {
	_, err := askRewrite(m.MountPoint, followAttribute, rewriteRequest{})
	switch {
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

func askRewrite(path, command string, request rewriteRequest) (answer rewriteAnswer, err error) {
	arguments, _ := json.Marshal(request) // it has only plain fields
	text := make([]byte, 8192)
	length, err := uninterrupted(func() (int, error) { return unix.Getxattr(path, command+" "+string(arguments), text) })
	if err == nil {
		err = json.Unmarshal(text[:length], &answer)
	}
	return answer, err
}

// Rewrite has the daemon store as goal says the file that has this name in dir, a directory of the mount, and
// reports whether that took any change. The error is ErrInUse if the file's modification time is no longer modTime.
func (m MountInfo) Rewrite(ctx context.Context, dir *os.Root, name string, goal store.Goal, modTime time.Time, progress func(fraction float64)) (bool, error) {
	file, err := dir.OpenFile(name, unix.O_PATH, 0)
	if err != nil {
		return false, err
	}
	defer func() { _ = file.Close() }() // nothing was written to it
	path, request := procPath(int(file.Fd())), rewriteRequest{ChunkSize: goal.ChunkSize, ModTime: [2]int64{modTime.Unix(), int64(modTime.Nanosecond())}}
	if goal.Codec != nil {
		request.Codec = goal.Codec.String()
	}
	if goal.Parity != nil {
		request.Parity = goal.Parity.String()
	}
	done := make(chan struct{})
	var follower sync.WaitGroup
	defer follower.Wait()
	defer close(done)
	follower.Go(func() { follow(ctx, path, done, progress) })
	for ctx.Err() == nil {
		// Only the kernel knows of a remount.
		if st := new(unix.Statfs_t); unix.Fstatfs(int(file.Fd()), st) == nil && st.Flags&unix.ST_RDONLY != 0 {
			return false, unix.EROFS
		}
		switch answer, err := withoutSignals(func() (rewriteAnswer, error) { return askRewrite(path, rewriteAttribute, request) }); {
		case errors.Is(err, unix.ESTALE):
			return false, os.ErrNotExist
		case err != nil:
			return false, err
		case answer.InUse:
			return false, ErrInUse
		case answer.Error != "":
			return false, errors.New(answer.Error)
		case !answer.Stopped:
			return answer.Rewritten, nil
		}
	}
	return false, ctx.Err()
}

func follow(ctx context.Context, path string, done <-chan struct{}, progress func(float64)) {
	for ticks := time.Tick(50 * time.Millisecond); ; {
		select {
		case <-done:
			return
		case <-ticks:
			answer, _ := askRewrite(path, followAttribute, rewriteRequest{Stop: ctx.Err() != nil}) // the rewrite meets the same failure
			progress(answer.Progress)
		}
	}
}

// withoutSignals keeps the runtime's own, and a resized terminal's, from stopping a rewrite.
func withoutSignals(ask func() (rewriteAnswer, error)) (rewriteAnswer, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, before unix.Sigset_t
	all.Val[0] = 1<<(unix.SIGURG-1) | 1<<(unix.SIGWINCH-1) | 1<<(unix.SIGCHLD-1)
	if unix.PthreadSigmask(unix.SIG_BLOCK, &all, &before) == nil {
		defer unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil) //nolint:errcheck // the same call has just worked
	}
	return ask()
}

package fs

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"lz78fs/store"
)

// filesystem answers the kernel's requests.
type filesystem struct {
	// The embedded default answers ENOSYS to what the kernel then does by
	// itself: locks, statx and ioctls.
	fuse.RawFileSystem

	options Options
	log     *slog.Logger
	root    int // the backing directory
	device  uint64
	owner   fuse.Owner // of the daemon
	timeout time.Duration
	dirSync bool
	// delegates is set where the backing filesystem checks permissions, and the kernel does not.
	delegates bool
	store     *store.Store
	server    *fuse.Server
	protocol  uint32 // the kernel's minor version of FUSE
	// generation keeps a file handle from an earlier mount, whose node numbers
	// were the same, from opening another file.
	generation uint32

	nodes     *nodeTable
	files     handleTable[*handle]
	dirs      handleTable[*dirHandle]
	writers   writerList
	unsettled unsettled
	lingering lingering
	rewrites  rewrites

	changing sync.RWMutex
	writable atomic.Bool // whether it has a writer's lock on the backing directory
	stopping atomic.Bool
	syncing  sync.Mutex
	wrote    atomic.Bool // since the backing filesystem was last synced
	failures atomic.Int64
	written  atomic.Int64 // bytes, to blobs
	// lastWriteEnd is when a file that is not solid last lost its writer, in nanoseconds.
	lastWriteEnd atomic.Int64
}

var _ fuse.RawFileSystem = (*filesystem)(nil)

func (fs *filesystem) String() string { return subtype }

func (fs *filesystem) Init(server *fuse.Server) {
	fs.server, fs.protocol = server, server.KernelSettings().Minor
}

// status turns an error into the kernel's answer, and logs it if it is a
// failure and not just a refusal.
func (fs *filesystem) status(n *node, operation string, err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	errno, hasErrno := errors.AsType[syscall.Errno](err)
	if _, damaged := errors.AsType[*store.DamageError](err); damaged || !hasErrno {
		errno = syscall.EIO
	}
	switch errno {
	case syscall.ENOSYS:
		// The kernel would switch the operation off for the whole mount.
		return fuse.ENOTSUP
	case syscall.EIO, syscall.ENOSPC, syscall.EDQUOT, syscall.EMFILE, syscall.ENFILE:
		// To setxattr, ENOSPC only means that the value is too long.
		if errno != syscall.ENOSPC || operation != "setxattr" {
			fs.logFailure(n, operation, err)
		}
	}
	return fuse.Status(errno)
}

func (fs *filesystem) logFailure(n *node, operation string, err error) {
	fs.failures.Add(1)
	details := []slog.Attr{slog.String("path", fs.nodes.describe(n)), slog.String("error", err.Error())}
	if errors.Is(err, store.ErrNotBlob) {
		details = append(details, slog.String("fix",
			"if it is a plain file, unmount and run lz78fs pack --in-place --encoded=keep on the backing directory; if it was a blob, run lz78fs check --repair or --salvage"))
	}
	fs.logAt(slog.LevelError, operation+" failed", details...)
}

func (fs *filesystem) logAt(level slog.Level, message string, details ...slog.Attr) {
	fs.log.LogAttrs(context.Background(), level, message, details...)
}

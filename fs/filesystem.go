package fs

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"lz78fs/internal/backing"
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
	// mapsDirect says that the kernel can map a file whose reads and writes bypass its cache.
	mapsDirect bool
	// generation keeps a file handle from an earlier mount, whose node numbers
	// were the same, from opening another file.
	generation uint32

	nodes     *nodeTable
	files     handleTable[*handle]
	dirs      handleTable[*dirHandle]
	writers   writerList
	unsettled delayQueue
	unsynced  delayQueue
	lingering lingering
	rewrites  rewrites
	twinLocks backing.TwinLocks

	changing    sync.RWMutex
	writable    atomic.Bool // whether it has a writer's lock on the backing directory
	stopping    atomic.Bool
	syncing     sync.Mutex
	wrote       atomic.Bool // since the backing filesystem was last synced
	syncFailure atomic.Pointer[error]
	failures    atomic.Int64
	written     atomic.Int64 // bytes, to blobs
	// lastWriteEnd is when a file that is not solid last lost its writer, in nanoseconds.
	lastWriteEnd atomic.Int64
}

var _ fuse.RawFileSystem = (*filesystem)(nil)

func (fs *filesystem) String() string { return subtype }

func (fs *filesystem) Init(server *fuse.Server) {
	fs.server, fs.protocol = server, server.KernelSettings().Minor
	fs.mapsDirect = server.KernelSettings().Flags64()&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
	fs.nodes.cache.Connect(server)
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

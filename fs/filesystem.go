package fs

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"

	"lz78fs/fs/internal/files"
	"lz78fs/internal/backing"
	"lz78fs/internal/control"
	"lz78fs/store"
)

// filesystem answers the kernel's requests.
type filesystem struct {
	// The embedded default answers ENOSYS to what the kernel then does by
	// itself: locks, statx and ioctls.
	fuse.RawFileSystem

	options Options
	log     *slog.Logger
	root    backing.File // the backing directory
	owner   fuse.Owner   // of the daemon
	// delegates is set where the backing filesystem checks permissions, and the kernel does not.
	delegates bool
	// generation keeps a file handle from an earlier mount, whose node numbers
	// were the same, from opening another file.
	generation uint32

	files    *files.Set
	handles  handleTable[handle]
	dirs     handleTable[*dirHandle]
	control  control.Server
	failures atomic.Int64
}

var _ fuse.RawFileSystem = (*filesystem)(nil)

func (fs *filesystem) String() string { return subtype }

func (fs *filesystem) Init(server *fuse.Server) {
	fs.files.Kernel.Connect(server, server.KernelSettings())
}

func (fs *filesystem) logFailure(f *files.File, operation string, err error) {
	details := []slog.Attr{slog.String("error", err.Error())}
	if errors.Is(err, store.ErrNotBlob) {
		details = append(details, slog.String("fix",
			"if it is a plain file, unmount and run lz78fs pack --in-place --encoded=keep on the backing directory; if it was a blob, run lz78fs check --repair or --salvage"))
	}
	fs.logTrouble(f, slog.LevelError, operation+" failed", details...)
}

func (fs *filesystem) logHealed(f *files.File, damage *store.DamageError) {
	fs.logTrouble(f, slog.LevelWarn, "healed from parity, in memory only",
		slog.String("error", damage.Error()), slog.String("fix", "run lz78fs check --repair"))
}

func (fs *filesystem) logTrouble(f *files.File, level slog.Level, message string, details ...slog.Attr) {
	fs.failures.Add(1)
	fs.log.LogAttrs(context.Background(), level, message, append([]slog.Attr{slog.String("path", f.Path())}, details...)...)
}

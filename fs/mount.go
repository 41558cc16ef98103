package fs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/device"
	"lz78fs/fs/internal/files"
	"lz78fs/internal/backing"
	"lz78fs/internal/control"
	"lz78fs/internal/tuning"
	"lz78fs/store"
)

const (
	// Beyond the cache, the heap may take the buffers of requests in flight and
	// room for garbage, and for each core the codecs' tables.
	memoryOverhead = 64 << 20
	memoryPerCore  = 4 << 20
	// An archived file's node takes nearly all of this. With less, the collector would run without pause.
	memoryPerNode = 1024
	maxInFlight   = 24 << 20
)

// cores is read once, since Mount raises GOMAXPROCS.
var cores = sync.OnceValue(func() int { return runtime.GOMAXPROCS(0) })

// Server is a live mount.
type Server struct {
	fs                 *filesystem
	info               MountInfo
	disconnected, done chan struct{}
	ending             sync.Mutex // keeps abandon and shutDown apart
	err                error      // of the shutdown; set before done is closed
}

// Mount serves backing at mountPoint, making either if it is missing, and
// returns once the mount answers. It is meant for a process of its own: it
// clears the umask, raises GOMAXPROCS, and sets the Go memory limit unless GOMEMLIMIT does.
func Mount(backing, mountPoint string, options Options) (*Server, error) {
	backing, backingErr := RealPath(backing)
	mountPoint, mountPointErr := RealPath(mountPoint)
	if err := errors.Join(backingErr, mountPointErr); err != nil {
		return nil, err
	}
	if err := preflight(backing, mountPoint, &options); err != nil {
		return nil, err
	}
	root, err := openBacking(backing, &options)
	if err != nil {
		return nil, err
	}
	var st unix.Stat_t
	if err := errors.Join(os.MkdirAll(mountPoint, 0o777), root.Stat(&st)); err != nil {
		root.Close()
		return nil, fmt.Errorf("making the mount point: %w", err)
	}
	unix.Umask(0)
	s := &Server{fs: newFilesystem(root, &st, options), disconnected: make(chan struct{}), done: make(chan struct{})}
	if err := s.fs.files.OpenArchive(); err != nil {
		s.fs.files.Store.Close()
		root.Close()
		return nil, fmt.Errorf("%s: %w", backing, err)
	}
	server, err := s.fs.connect(backing, mountPoint)
	if err != nil {
		_ = s.fs.files.Close(nil) // nothing has changed
		root.Close()
		return nil, fmt.Errorf("mounting at %s: %w", mountPoint, err)
	}
	// Only now, because go-fuse sizes its pool of readers by it.
	runtime.GOMAXPROCS(cores() + tuning.SpareProcs)
	s.info, _ = mountAt(mountPoint)
	go func() {
		s.fs.serve(server)
		s.ending.Lock()
		close(s.disconnected)
		s.ending.Unlock()
		s.err = s.fs.shutDown()
		root.Close()
		close(s.done)
	}()
	if err := unix.Statfs(mountPoint, new(unix.Statfs_t)); err != nil {
		return nil, errors.Join(fmt.Errorf("the mount at %s does not answer: %w", mountPoint, err), s.Stop())
	}
	// Until the kernel has asked, it takes the top directory for root's, and refuses its owner a chmod or a new time.
	_ = unix.Statx(unix.AT_FDCWD, mountPoint, unix.AT_STATX_FORCE_SYNC, unix.STATX_UID, new(unix.Statx_t))
	tuning.WidenReadAhead(s.info.device)
	return s, nil
}

func newFilesystem(root backing.File, st *unix.Stat_t, options Options) *filesystem {
	fs := &filesystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(),
		options:       options,
		log:           cmp.Or(options.Log, slog.Default()),
		root:          root,
		delegates:     ownersDiffer(root, st) && !options.AllowOther,
		generation:    rand.Uint32N(1 << 31),
		owner:         fuse.Owner{Uid: uint32(os.Geteuid()), Gid: uint32(os.Getegid())},
	}
	fs.control = control.Server{Owner: fs.owner.Uid, Status: fs.reportStatus, Prepare: fs.prepareTask}
	cacheSize := cmp.Or(options.CacheSize, store.DefaultCacheSize)
	fs.files = files.New(root, st, files.Config{
		Store:    store.Config{CacheSize: cacheSize, Workers: cores(), Shared: options.Shared},
		ReadOnly: options.ReadOnly, Shared: options.Shared, AllowOther: options.AllowOther,
		DirSync: options.applyFlags(0)&unix.MS_DIRSYNC != 0,
		Policy:  fs.options.policyOf, Failed: fs.logFailure, Healed: fs.logHealed,
		Grew: func(nodes int) {
			if os.Getenv("GOMEMLIMIT") == "" {
				debug.SetMemoryLimit(cacheSize + memoryOverhead + int64(cores())*memoryPerCore + int64(nodes)*memoryPerNode)
			}
		},
	})
	return fs
}

// connect mounts by itself where it may, and otherwise through fusermount3.
func (fs *filesystem) connect(backing, mountPoint string) (*device.Connection, error) {
	flags, flagNames := fs.options.mountFlags()
	options := fuse.MountOptions{
		FsName: backing, Name: subtype,
		AllowOther:              fs.options.AllowOther,
		EnableAcl:               !fs.delegates,
		MaxWrite:                fuse.MAX_KERNEL_WRITE,
		MaxBackground:           tuning.MaxBackground,
		MaxInflightRequestBytes: maxInFlight,
		DisableSplice:           true,
		// As the only writer, we know when cached pages go stale.
		ExplicitDataCacheControl: !fs.options.Shared,
		// Clearing set-id bits ourselves saves a getxattr before every write.
		// A file handle is a node's number, which dies when the kernel forgets the node.
		ExtraCapabilities: fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_DONT_MASK | fuse.CAP_READDIRPLUS_AUTO |
			fuse.CAP_DIRECT_IO_ALLOW_MMAP | fuse.CAP_NO_EXPORT_SUPPORT,
		DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		Logger:               slog.NewLogLogger(fs.log.Handler(), slog.LevelWarn),
	}
	if !fs.delegates {
		options.Options = []string{"default_permissions"}
	}
	if fs.log.Enabled(context.Background(), slog.LevelDebug) {
		options.Debug, options.Logger = true, slog.NewLogLogger(fs.log.Handler(), slog.LevelDebug)
	}
	if fs.owner.Uid == 0 {
		direct := options
		direct.DirectMountStrict, direct.DirectMountFlags = true, flags
		server, err := device.Mount(fs, mountPoint, direct)
		if !errors.Is(err, unix.EPERM) {
			return server, err
		}
		if _, missing := findFusermount(); missing != nil {
			return nil, fmt.Errorf("%w; root needs CAP_SYS_ADMIN to mount (for a container, add --cap-add SYS_ADMIN)", err)
		}
	}
	options.Options = append(options.Options, flagNames...)
	return device.Mount(fs, mountPoint, options)
}

// serve polls only where that pays: on a share each request waits for the network anyway,
// and one core must run the program too.
func (fs *filesystem) serve(connection *device.Connection) {
	if cores() > 1 && fs.files.Get(fuse.FUSE_ROOT_ID).IsOursAlone() {
		connection.ServePolling()
	} else {
		connection.Serve()
	}
}

// shutDown releases what the kernel did not, once it sends no more requests.
func (fs *filesystem) shutDown() error {
	fs.control.Close()
	for _, h := range fs.dirs.all() {
		h.Close()
	}
	var open []*files.Handle
	for _, stream := range fs.handles.all() {
		if h := stream.End(); h != nil {
			open = append(open, h)
		}
	}
	return fs.files.Close(open)
}

// MountPoint is the absolute path of the mount.
func (s *Server) MountPoint() string { return s.info.MountPoint }

// Wait returns once the mount is unmounted and everything is committed.
func (s *Server) Wait() error {
	<-s.done
	return s.err
}

// Stop commits everything and unmounts. If programs still use the mount, it is
// detached, their later writes fail, and the caller should exit.
func (s *Server) Stop() error {
	// By now the path may hold someone else's mount.
	if m, ok := mountAt(s.info.MountPoint); ok && m.device == s.info.device {
		err := m.unmount(false)
		if err != nil {
			s.fs.log.Warn("detaching a mount that is still in use", slog.String("error", err.Error()))
			return errors.Join(m.unmount(true), s.abandon())
		}
	}
	// The kernel ends the connection at once, unless another namespace has the mount too.
	select {
	case <-s.disconnected:
		return s.Wait()
	case <-time.After(time.Second):
		if copies := s.info.copies(); len(copies) > 0 {
			s.fs.log.Warn("cutting off a mount that is still in use", slog.String("holders", strings.Join(copies, ", ")))
		}
		return s.abandon()
	}
}

func (s *Server) abandon() error {
	s.ending.Lock()
	defer s.ending.Unlock()
	select {
	case <-s.disconnected:
		return s.Wait()
	default:
		return s.fs.files.Abandon()
	}
}

package fs

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

func closeFD(fd int) {
	if fd != noFD {
		_ = unix.Close(fd) // what was written has been through Flush or Sync
	}
}

// procPath reaches the very inode that fd holds, even a symlink, for the calls
// that take no O_PATH descriptor.
func procPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

// openBeneath opens a path of any length. It follows no symlink, so
// one swapped into the backing tree cannot lead outside it.
func openBeneath(root int, path string, flags uint64) (int, error) {
	how := unix.OpenHow{
		Flags:   flags | unix.O_NOFOLLOW | unix.O_CLOEXEC,
		Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS,
	}
	if len(path) < unix.PathMax {
		return uninterrupted(func() (int, error) { return unix.Openat2(root, path, &how) })
	}
	cut := strings.LastIndexByte(path[:unix.PathMax], '/')
	dir, err := openBeneath(root, path[:cut], unix.O_PATH)
	if err != nil {
		return noFD, err
	}
	defer closeFD(dir)
	return openBeneath(dir, path[cut+1:], flags)
}

// uninterrupted retries after the interruptions that a backing filesystem on FUSE or the network may report.
func uninterrupted(call func() (int, error)) (int, error) {
	for {
		if result, err := call(); err == nil {
			return result, nil
		} else if !errors.Is(err, unix.EINTR) {
			return noFD, err
		}
	}
}

// openQuietly opens without moving the access time, where that is allowed.
func openQuietly(dir int, name string, flags int) (int, error) {
	flags |= unix.O_CLOEXEC
	fd, err := uninterrupted(func() (int, error) { return unix.Openat(dir, name, flags|unix.O_NOATIME, 0) })
	if errors.Is(err, unix.EPERM) {
		return uninterrupted(func() (int, error) { return unix.Openat(dir, name, flags, 0) })
	}
	return fd, err
}

// resolve opens a node with O_PATH and fills st. If its names lead elsewhere
// now, the answer is ESTALE, on which the kernel looks the path up again.
func (fs *filesystem) resolve(n *node, st *unix.Stat_t) (int, error) {
	for {
		routes, moves, pin, err := fs.nodes.routes(n)
		if err != nil {
			return noFD, err
		}
		if pin != noFD {
			return withAttributes(pin, st)
		}
		if fd, err := fs.follow(n, routes, moves, unix.O_PATH, st); !errors.Is(err, errMoved) {
			return fd, err
		}
	}
}

// openToRead is the short way to read a file or directory on a solid filesystem: one open in
// place of two. Where it fails, resolve and reopen know what to do.
func (fs *filesystem) openToRead(n *node, st *unix.Stat_t) (fd int, ok bool) {
	if !n.Solid {
		return noFD, false
	}
	// The name may have passed to a FIFO or a terminal.
	flags := uint64(unix.O_RDONLY | unix.O_NOATIME | unix.O_NONBLOCK | unix.O_NOCTTY)
	if n.kind == unix.S_IFDIR {
		flags |= unix.O_DIRECTORY
	}
	routes, moves, pin, _ := fs.nodes.routes(n) // without routes, follow fails
	closeFD(pin)
	fd, err := fs.follow(n, routes, moves, flags, st)
	return fd, err == nil
}

var errMoved = errors.New("the path has moved")

func (fs *filesystem) follow(n *node, routes []route, moves, flags uint64, st *unix.Stat_t) (int, error) {
	failure := error(unix.ESTALE)
	// Where each name has its own cache, keeping to the oldest avoids the stale ones.
	if n.Solid {
		slices.Reverse(routes)
	}
	for _, r := range routes {
		found := st
		fd, err := openBeneath(fs.root, r.path, flags)
		if err == nil {
			n.refreshIfLinked(fd)
			fd, err = withAttributes(fd, st)
		}
		if err != nil {
			found = nil
		}
		isNode, hasMoved := fs.nodes.arrived(n, r, moves, found)
		if isNode {
			return fd, nil
		}
		if closeFD(fd); hasMoved {
			return noFD, errMoved
		}
		if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOTDIR) && !errors.Is(err, unix.ELOOP) {
			failure = err
		}
	}
	return noFD, failure
}

// refreshIfLinked makes the next stat of fd show what was changed under another name.
func (n *node) refreshIfLinked(fd int) {
	if n.FUSE && n.wasLinked.Load() {
		_ = unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_MODE, new(unix.Statx_t)) // that stat meets a failure too
	}
}

// withAttributes fills st, or closes fd.
func withAttributes(fd int, st *unix.Stat_t) (int, error) {
	if err := unix.Fstat(fd, st); err != nil {
		closeFD(fd)
		return noFD, err
	}
	return fd, nil
}

// with runs use on a descriptor of the node, which may be O_PATH, and on its
// current attributes. For a regular file it holds n.mu meanwhile.
func (fs *filesystem) with(n *node, use func(fd int, st *unix.Stat_t) error) error {
	var st unix.Stat_t
	if n.kind == unix.S_IFREG {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.open != nil && n.open.lostName {
			if fd, err := fs.resolve(n, &st); err == nil {
				defer closeFD(fd)
				return use(fd, &st)
			}
		}
		if n.open != nil {
			n.refreshIfLinked(n.open.fd)
			if err := unix.Fstat(n.open.fd, &st); err != nil {
				return err
			}
			return use(n.open.fd, &st)
		}
	}
	fd, err := fs.resolve(n, &st)
	if err != nil {
		return err
	}
	defer closeFD(fd)
	return use(fd, &st)
}

// withDir is with for the directory that a request names.
func (fs *filesystem) withDir(id uint64, operation string, use func(dir *node, fd int) error) fuse.Status {
	dir := fs.nodes.get(id)
	return fs.status(dir, operation, fs.with(dir, func(fd int, _ *unix.Stat_t) error { return use(dir, fd) }))
}

// reopenCurrent is reopen for reading or writing a blob.
func (fs *filesystem) reopenCurrent(n *node, fd int, st *unix.Stat_t, flags int) (int, error) {
	return n.OpenCurrent(func() (int, error) { return fs.reopen(n, fd, st, flags) })
}

// reopen opens for I/O the node that with gave. The kernel has checked
// the caller's rights; a daemon without privileges may have to lend itself its
// own, since even a write to a 0200 file must read the blob.
func (fs *filesystem) reopen(n *node, fd int, st *unix.Stat_t, flags int) (int, error) {
	path := procPath(fd)
	opened, err := openQuietly(unix.AT_FDCWD, path, flags)
	if !errors.Is(err, unix.EACCES) || !fs.writable.Load() {
		return opened, err
	}
	mode := st.Mode &^ unix.S_IFMT
	n.cached.BeforeOwnChanges(st)
	if unix.Chmod(path, mode|0o600) != nil {
		return noFD, err
	}
	opened, err = openQuietly(unix.AT_FDCWD, path, flags)
	if err = errors.Join(err, unix.Chmod(path, mode), unix.Fstat(fd, st)); err != nil {
		closeFD(opened)
		return noFD, err
	}
	n.cached.AfterOwnChanges(st, time.Time{})
	return opened, nil
}

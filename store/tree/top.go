package tree

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// lockWait covers the exit of a daemon that was just unmounted.
const lockWait = 3 * time.Second

// top is the directory that a job's paths are relative to. No symlink leads out of it.
type top struct {
	root *backing.Root
	// shown is the root's name, cleaned.
	shown string
	// start is "." or, for a job on a single file, its name.
	start string
	lock  *os.File
	quirks
}

func openTop(name string) (*top, error) {
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	start := "."
	if !info.IsDir() {
		if name, err = filepath.EvalSymlinks(name); err != nil {
			return nil, err
		}
		name, start = filepath.Dir(name), filepath.Base(name)
	}
	root, err := backing.OpenRoot(name)
	if err != nil {
		return nil, err
	}
	return &top{root: root, shown: filepath.Clean(name), start: start, quirks: quirksOf(name)}, nil
}

// hold takes the lock that mounts and other jobs take.
func (t *top) hold(exclusive bool) (err error) {
	if t.start != "." {
		return fmt.Errorf("%s: %w", t.show(t.start), unix.ENOTDIR)
	}
	if t.lock, err = t.open(".", unix.O_RDONLY|unix.O_DIRECTORY); err != nil {
		return fmt.Errorf("%s: %w", t.root.Name(), err)
	}
	err = descriptor(t.lock).LockIfAble(exclusive, lockWait)
	if errors.Is(err, store.ErrLocked) {
		return fmt.Errorf("%s is mounted, or in use by another lz78fs command; unmount it or wait for that to end", t.root.Name())
	}
	return err
}

func (t *top) close() {
	if t.lock != nil {
		release(t.lock)
	}
	t.root.Close()
}

func (t *top) show(name string) string { return join(t.shown, name) }

// join is path.Join for clean paths. Cleaning them again would cost more than the system calls in a deep tree.
func join(dir, name string) string {
	switch {
	case name == ".":
		return dir
	case dir == ".":
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}

// release closes a file that was only read, or has been synced.
func release(f *os.File) { _ = f.Close() }

func (t *top) file(f *os.File) backing.File { return backing.Plain(int(f.Fd())).On(t.root.Dir.Volume) }

func descriptor(f *os.File) store.Descriptor { return store.Descriptor(f.Fd()) }

// open follows no symlink at the end, never blocks on a FIFO, and leaves the access time where it may.
func (t *top) open(name string, flags int) (f *os.File, err error) {
	err = t.root.At(name, func(dir int, base string) error {
		flags |= unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_CLOEXEC
		fd, err := unix.Openat(dir, base, flags, 0o600)
		if err == nil && flags&unix.O_PATH == 0 {
			_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, unix.O_NOATIME) // only the owner may
		}
		if err == nil {
			f = os.NewFile(uintptr(fd), t.show(name))
		}
		return err
	})
	if err == nil && t.cachesEachName && flags&(unix.O_PATH|unix.O_DIRECTORY|unix.O_CREAT) == 0 {
		descriptor(f).DropCache()
	}
	return f, err
}

func (t *top) stat(name string) (e entry, err error) {
	e.path = name
	err = t.root.At(name, func(dir int, base string) error { return unix.Fstatat(dir, base, &e.stat, unix.AT_SYMLINK_NOFOLLOW) })
	return e, err
}

func (t *top) names(dirPath string) ([]string, error) {
	dir, err := t.open(dirPath, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.show(dirPath), err)
	}
	defer release(dir)
	return dir.Readdirnames(-1)
}

func (t *top) syncDir(name string) error {
	dir, err := t.open(name, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return err
	}
	defer release(dir)
	// Some network filesystems have no such thing, and need none.
	if err := t.file(dir).SyncDir(); !errors.Is(err, unix.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

// refresh makes the next stat of name in f, or of f itself, come from the disk or the server.
func refresh(f *os.File, name string) {
	const flags = unix.AT_EMPTY_PATH | unix.AT_SYMLINK_NOFOLLOW | unix.AT_STATX_FORCE_SYNC
	_ = unix.Statx(int(f.Fd()), name, flags, unix.STATX_BASIC_STATS, new(unix.Statx_t)) // that stat reports a failure
}

func current(f *os.File) (st unix.Stat_t, err error) {
	refresh(f, "")
	err = unix.Fstat(int(f.Fd()), &st)
	return st, err
}

func (t *top) currentAt(name string) (unix.Stat_t, error) {
	f, err := t.open(name, unix.O_PATH)
	if err != nil {
		return unix.Stat_t{}, err
	}
	defer release(f)
	st, err := current(f)
	if err != nil || !t.statNeedsOpen || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return st, err
	}
	if opened, err := t.open(name, unix.O_RDONLY); err == nil {
		release(opened)
	}
	return current(f)
}

// isEmpty does not take a listing's word for it where that may be stale.
func (t *top) isEmpty(e entry) bool {
	if e.stat.Size > 0 || !t.statNeedsOpen {
		return e.stat.Size == 0
	}
	now, err := t.currentAt(e.path)
	return err == nil && now.Size == 0
}

// removeIfThere deletes a name that may be gone already.
func (t *top) removeIfThere(name string) error {
	if err := t.root.Remove(name); !errors.Is(err, os.ErrNotExist) && !errors.Is(err, unix.ENOTDIR) {
		return err
	}
	return nil
}

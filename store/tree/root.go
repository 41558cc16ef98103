package tree

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// treeRoot is the directory that a job's paths are relative to. No symlink leads out of it.
type treeRoot struct {
	*backing.Root
	// start is "." or, for a job on a single file, its name.
	start string
}

// openRoot reaches the directory or file by route, unless that is empty. Messages show name either way.
func openRoot(name, route string) (*treeRoot, error) {
	var st unix.Stat_t
	err := unix.Stat(cmp.Or(route, name), &st)
	if err != nil {
		return nil, &os.PathError{Op: "stat", Path: name, Err: err}
	}
	start := "."
	if st.Mode&unix.S_IFMT != unix.S_IFDIR {
		if route != "" {
			route = filepath.Dir(route)
		} else if name, err = filepath.EvalSymlinks(name); err != nil {
			return nil, err
		}
		name, start = filepath.Dir(name), filepath.Base(name)
	}
	root, err := backing.OpenRootAs(cmp.Or(route, name), name)
	return &treeRoot{root, start}, err
}

// lock keeps mounts and other jobs away until Close.
func (t *treeRoot) lock() error {
	if t.start != "." {
		return fmt.Errorf("%s: %w", t.Show(t.start), unix.ENOTDIR)
	}
	err := backing.UnlessUnable(t.Dir.Lock(backing.Exclusive, backing.DaemonWait))
	if errors.Is(err, backing.ErrLocked) {
		return fmt.Errorf("%s is mounted, or in use by another lz78fs command; unmount it or wait for that to end", t.Name())
	}
	return err
}

// handle is an open file that knows its name for messages, and may be closed twice.
type handle struct {
	backing.File
	shown string
}

func (t *treeRoot) open(name string, flags int) (*handle, error) {
	f, err := t.Open(name, flags)
	return &handle{f, t.Show(name)}, err
}

func (h *handle) Close() {
	h.File.Close()
	h.File = backing.File{}
}

// WriteAt writes all of p, or fails.
func (h *handle) WriteAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		if n, err = h.File.WriteAt(p[done:], offset+int64(done)); n == 0 {
			err = cmp.Or[error](err, unix.EIO)
		}
		done += n
	}
	return done, err
}

func (h *handle) reader() io.Reader { return io.NewSectionReader(h, 0, math.MaxInt64) }

func (t *treeRoot) stat(name string) (e entry, err error) {
	e.path = name
	err = t.At(name, func(dir backing.File, base string) error { return dir.StatAt(base, &e.stat) })
	return e, err
}

// removeIfThere deletes a name that may be gone already.
func (t *treeRoot) removeIfThere(name string) error {
	if err := t.Remove(name); !backing.IsOneOf(err, os.ErrNotExist, unix.ENOTDIR) {
		return err
	}
	return nil
}

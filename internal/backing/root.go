package backing

import (
	"errors"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	// stretch is about how many bytes of a path one call resolves.
	stretch = 256
	// maxAncestors bounds the descriptors of one Root.
	maxAncestors = 128
)

// Root resolves clean, relative paths of any length beneath a directory, and through no symlink.
//
// Along a path longer than a stretch it keeps a directory open for each stretch, so that the
// cost of a call does not grow with the depth. As in any walk by descriptors, such a
// directory is still reached by its old path after another program has moved it.
type Root struct {
	name string
	fd   int

	mu        sync.Mutex
	ancestors []ancestor // the oldest first
}

type ancestor struct {
	path string
	fd   int
}

// OpenRoot follows symlinks in name itself.
func OpenRoot(name string) (*Root, error) {
	var fd int
	err := uninterrupted(func() (err error) {
		fd, err = unix.Open(name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: name, Err: err}
	}
	return &Root{name: name, fd: fd}, nil
}

// Name is what OpenRoot was given.
func (r *Root) Name() string { return r.name }

// Close must follow all other calls.
func (r *Root) Close() {
	for _, a := range r.ancestors {
		closeFD(a.fd)
	}
	closeFD(r.fd)
}

// Parent is path.Dir for a clean, relative path, without the cost of cleaning it again.
func Parent(name string) string {
	if slash := strings.LastIndexByte(name, '/'); slash >= 0 {
		return name[:slash]
	}
	return "."
}

// At runs use on the directory that holds name, and name's last element. It repeats a use that gives EINTR.
func (r *Root) At(name string, use func(dir int, base string) error) error {
	base := name[strings.LastIndexByte(name, '/')+1:]
	if base == ".." {
		return unix.EXDEV
	}
	dir, err := r.openDir(Parent(name))
	if err != nil {
		return err
	}
	defer closeFD(dir)
	return uninterrupted(func() error { return use(dir, base) })
}

func (r *Root) openDir(name string) (int, error) {
	if len(name) < stretch {
		return openDirBeneath(r.fd, name)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.openFromAncestor(name)
}

func (r *Root) openFromAncestor(name string) (int, error) {
	cut := strings.LastIndexByte(name[:len(name)/stretch*stretch], '/')
	if cut < 0 {
		return openDirBeneath(r.fd, name)
	}
	above, rest := name[:cut], name[cut+1:]
	if i := slices.IndexFunc(r.ancestors, func(a ancestor) bool { return a.path == above }); i >= 0 {
		return openDirBeneath(r.ancestors[i].fd, rest)
	}
	fd, err := r.openFromAncestor(above)
	if err != nil {
		return -1, err
	}
	if len(r.ancestors) == maxAncestors {
		closeFD(r.ancestors[0].fd)
		r.ancestors = slices.Delete(r.ancestors, 0, 1)
	}
	r.ancestors = append(r.ancestors, ancestor{above, fd})
	return openDirBeneath(fd, rest)
}

const dirHandleFlags = unix.O_PATH | unix.O_DIRECTORY | unix.O_CLOEXEC

// openDirBeneath gives ENOTDIR for a symlink, as for any other file in the way.
func openDirBeneath(dir int, name string) (fd int, err error) {
	how := unix.OpenHow{Flags: dirHandleFlags, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS}
	err = uninterrupted(func() (err error) {
		fd, err = unix.Openat2(dir, name, &how)
		return err
	})
	switch {
	case errors.Is(err, unix.ELOOP):
		return -1, unix.ENOTDIR
	case errors.Is(err, unix.ENOSYS), errors.Is(err, unix.EPERM):
		// Some containers block openat2, and there unpack is the only way to the data.
		return openDirByElements(dir, name)
	}
	return fd, err
}

func openDirByElements(dir int, name string) (fd int, err error) {
	first, rest, more := strings.Cut(name, "/")
	if first == ".." {
		return -1, unix.EXDEV
	}
	err = uninterrupted(func() (err error) {
		fd, err = unix.Openat(dir, first, dirHandleFlags|unix.O_NOFOLLOW, 0)
		return err
	})
	if err != nil || !more {
		return fd, err
	}
	defer closeFD(fd)
	return openDirByElements(fd, rest)
}

func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

package backing

import (
	"os"
	"path/filepath"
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
	// Dir is the directory itself.
	Dir File

	mu        sync.Mutex
	ancestors []ancestor // the oldest first
}

type ancestor struct {
	path string
	dir  File
}

// OpenRoot follows symlinks in name itself.
func OpenRoot(name string) (*Root, error) { return OpenRootAs(name, name) }

// OpenRootAs opens path, and calls it name in messages.
func OpenRootAs(path, name string) (*Root, error) {
	dir, err := OpenDir(path, false)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: name, Err: err}
	}
	return &Root{name: name, Dir: dir}, nil
}

// Name is the directory's name in messages.
func (r *Root) Name() string { return r.name }

// Show is the path of a name in messages.
func (r *Root) Show(name string) string { return Join(filepath.Clean(r.name), name) }

// Join is path.Join for clean paths. Cleaning them again would cost more than the system calls in a deep tree.
func Join(dir, name string) string {
	switch {
	case name == ".":
		return dir
	case dir == ".":
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}

// Close must follow all other calls.
func (r *Root) Close() {
	for _, a := range r.ancestors {
		a.dir.Close()
	}
	r.Dir.CloseTop()
	r.Dir.Close()
}

// Parent is path.Dir for a clean, relative path, without the cost of cleaning it again.
func Parent(name string) string {
	if slash := strings.LastIndexByte(name, '/'); slash >= 0 {
		return name[:slash]
	}
	return "."
}

// At runs use on the directory that holds name, and name's last element. It repeats a use that gives EINTR.
func (r *Root) At(name string, use func(dir File, base string) error) error {
	base := name[strings.LastIndexByte(name, '/')+1:]
	if base == ".." {
		return unix.EXDEV
	}
	dir, err := r.openDir(Parent(name))
	if err != nil {
		return err
	}
	defer dir.Close()
	return Uninterrupted(func() error { return use(dir, base) })
}

const dirFlags = unix.O_PATH | unix.O_DIRECTORY

func (r *Root) openDir(name string) (File, error) {
	if len(name) < stretch {
		return r.Dir.OpenBeneath(name, dirFlags)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.openFromAncestor(name)
}

func (r *Root) openFromAncestor(name string) (File, error) {
	cut := strings.LastIndexByte(name[:len(name)/stretch*stretch], '/')
	if cut < 0 {
		return r.Dir.OpenBeneath(name, dirFlags)
	}
	above, rest := name[:cut], name[cut+1:]
	if i := slices.IndexFunc(r.ancestors, func(a ancestor) bool { return a.path == above }); i >= 0 {
		return r.ancestors[i].dir.OpenBeneath(rest, dirFlags)
	}
	dir, err := r.openFromAncestor(above)
	if err != nil {
		return File{}, err
	}
	if len(r.ancestors) == maxAncestors {
		r.ancestors[0].dir.Close()
		r.ancestors = slices.Delete(r.ancestors, 0, 1)
	}
	r.ancestors = append(r.ancestors, ancestor{above, dir})
	return dir.OpenBeneath(rest, dirFlags)
}

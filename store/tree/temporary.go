package tree

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

const (
	// A file that is built outside the work directory has partPrefix before its
	// id, and a pointer in the work directory that holds its directory's path.
	partPrefix    = ".lz78fs-part."
	pointerSuffix = ".beside"
	// linkSuffix is for a second name, on its way to replace one of several hard links.
	linkSuffix = ".link"
)

// temporary is a file in the making, under an id that no earlier run has used.
type temporary struct{ id, path string }

// errOutOfReach asks for a file to be built again, in its own directory.
var errOutOfReach = errors.New("the filesystem does not rename files from one directory to the other")

// placing runs a step that builds a file and renames it, and again if the first way was closed.
func (j *job) placing(step func() error) error {
	err := step()
	if errors.Is(err, errOutOfReach) {
		j.buildBeside.Store(true)
		err = step()
	}
	return err
}

// explainRename tells a border within one filesystem, as between the disks of a pool, from a mount point.
func (w *workDir) explainRename(err error, name string) error {
	if !errors.Is(err, unix.EXDEV) {
		return err
	}
	return cmp.Or(w.reaches(backing.Parent(name)), errOutOfReach)
}

// reaches keeps the job out of other mounts, which may show the same files a second time.
func (w *workDir) reaches(dir string) error {
	var places [2]unix.Statx_t
	for i, name := range []string{w.name, dir} {
		if err := w.top.root.At(name, func(dir int, base string) error {
			return unix.Statx(dir, base, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_MNT_ID, &places[i])
		}); err != nil {
			return err
		}
	}
	if here, there := places[0], places[1]; here.Mnt_id != there.Mnt_id || here.Dev_major != there.Dev_major || here.Dev_minor != there.Dev_minor {
		return fmt.Errorf("it is on another filesystem than %s; convert that one by itself", w.top.root.Name())
	}
	return nil
}

// create makes the file that is to be called name: in the work directory, or else beside name.
func (w *workDir) create(name string, beside bool) (f *os.File, t temporary, err error) {
	t.id = rand.Text()
	t.path = path.Join(w.name, t.id)
	if beside {
		if err := w.reaches(backing.Parent(name)); err != nil {
			return nil, t, err
		}
		t.path = join(backing.Parent(name), partPrefix+t.id)
		err = w.put(t.id+pointerSuffix, backing.Parent(name))
	}
	if err == nil {
		f, err = w.top.open(t.path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	}
	if err != nil {
		return nil, t, errors.Join(err, w.discard(t))
	}
	return f, t, nil
}

// locate finds where an earlier run built a file, which may be gone.
func (w *workDir) locate(id string) (temporary, error) {
	pointer, err := w.top.open(path.Join(w.name, id+pointerSuffix), unix.O_RDONLY)
	if errors.Is(err, os.ErrNotExist) {
		return temporary{id, path.Join(w.name, id)}, nil
	} else if err != nil {
		return temporary{}, err
	}
	defer release(pointer)
	dir, err := io.ReadAll(pointer)
	// A pointer that a power cut left as zeros leads to nothing.
	return temporary{id, path.Join(strings.ReplaceAll(string(dir), "\x00", ""), partPrefix+id)}, err
}

// discard deletes what is left of a temporary file, which must be closed.
func (w *workDir) discard(t temporary) error {
	err := errors.Join(w.top.removeIfThere(t.path+linkSuffix), w.top.removeIfThere(t.path))
	if err != nil || backing.Parent(t.path) == w.name {
		return err
	}
	return w.top.removeIfThere(path.Join(w.name, t.id+pointerSuffix))
}

// sweep deletes all temporary files.
func (w *workDir) sweep() error { return w.sweepExcept(nil) }

func (w *workDir) sweepExcept(ids map[string]bool) error {
	names, err := w.top.names(w.name)
	for _, name := range names {
		if id, _, _ := strings.Cut(name, "."); ids[id] {
			continue
		}
		if id, isPointer := strings.CutSuffix(name, pointerSuffix); isPointer {
			t, locateErr := w.locate(id)
			if locateErr == nil {
				locateErr = w.discard(t)
			}
			err = errors.Join(err, locateErr)
		} else if w.top.hides(name) {
			_ = w.top.root.Remove(path.Join(w.name, name)) // if it is still open, it goes by itself
		} else if name != journalName {
			err = errors.Join(err, w.top.removeIfThere(path.Join(w.name, name)))
		}
	}
	return err
}

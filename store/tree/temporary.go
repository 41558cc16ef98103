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

// errCrossDirectory asks for a file to be built again, in its own directory.
var errCrossDirectory = errors.New("the filesystem does not rename files from one directory to the other")

// buildAndRename runs a step that builds a file and renames it, and again with the file built beside its target if that rename is refused.
func (j *job) buildAndRename(step func() error) error {
	err := step()
	if errors.Is(err, errCrossDirectory) {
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
	return cmp.Or(w.root.requireSameMount(backing.Parent(name)), errCrossDirectory)
}

// requireSameMount keeps the job out of other mounts, which may show the same files a second time.
func (t *treeRoot) requireSameMount(dir string) error {
	here, hereErr := t.Statx(".")
	there, thereErr := t.Statx(dir)
	if err := cmp.Or(hereErr, thereErr); err != nil {
		return err
	}
	if here.Mnt_id != there.Mnt_id || here.Dev_major != there.Dev_major || here.Dev_minor != there.Dev_minor {
		return fmt.Errorf("it is on another filesystem than %s; convert that one by itself", t.Name())
	}
	return nil
}

// create makes the file that is to be called name: in the work directory, or else beside name.
func (w *workDir) create(name string, beside bool) (f *handle, t temporary, err error) {
	t.id = rand.Text()
	t.path = path.Join(w.name, t.id)
	if beside {
		if err := w.root.requireSameMount(backing.Parent(name)); err != nil {
			return nil, t, err
		}
		t.path = backing.Join(backing.Parent(name), partPrefix+t.id)
		err = w.put(t.id+pointerSuffix, backing.Parent(name))
	}
	if err == nil {
		f, err = w.root.open(t.path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	}
	if err != nil {
		return nil, t, errors.Join(err, w.discard(t))
	}
	return f, t, nil
}

// locate finds where an earlier run built a file, which may be gone.
func (w *workDir) locate(id string) (temporary, error) {
	pointer, err := w.root.open(path.Join(w.name, id+pointerSuffix), unix.O_RDONLY)
	if errors.Is(err, os.ErrNotExist) {
		return temporary{id, path.Join(w.name, id)}, nil
	} else if err != nil {
		return temporary{}, err
	}
	defer pointer.Close()
	dir, err := io.ReadAll(pointer.reader())
	// A pointer that a power cut left as zeros leads to nothing.
	return temporary{id, path.Join(strings.ReplaceAll(string(dir), "\x00", ""), partPrefix+id)}, err
}

// discard deletes what is left of a temporary file, which must be closed.
func (w *workDir) discard(t temporary) error {
	err := errors.Join(w.root.removeIfThere(t.path+linkSuffix), w.root.removeIfThere(t.path))
	if err != nil || backing.Parent(t.path) == w.name {
		return err
	}
	return w.root.removeIfThere(path.Join(w.name, t.id+pointerSuffix))
}

// sweep deletes all temporary files.
func (w *workDir) sweep() error { return w.sweepExcept(nil) }

func (w *workDir) sweepExcept(ids map[string]bool) error {
	names, err := w.root.Names(w.name)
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
		} else if w.root.Dir.Hides(name) {
			_ = w.root.Remove(path.Join(w.name, name)) // if it is still open, it goes by itself
		} else if name != journalName {
			err = errors.Join(err, w.root.removeIfThere(path.Join(w.name, name)))
		}
	}
	return err
}

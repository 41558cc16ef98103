package backing

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// call is At with an error that names the operation and the path.
func (r *Root) call(op, name string, use func(dir File, base string) error) error {
	if err := r.At(name, use); err != nil {
		return &os.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

// AtBoth is At for two names.
func (r *Root) AtBoth(from, to string, use func(fromDir File, fromBase string, toDir File, toBase string) error) error {
	return r.At(from, func(fromDir File, fromBase string) error {
		return r.At(to, func(toDir File, toBase string) error { return use(fromDir, fromBase, toDir, toBase) })
	})
}

// Mkdir makes a directory.
func (r *Root) Mkdir(name string, mode uint32) error {
	return r.call("mkdir", name, func(dir File, base string) error { return dir.Mkdir(base, mode) })
}

// Remove deletes a file or an empty directory.
func (r *Root) Remove(name string) error {
	return r.call("remove", name, func(dir File, base string) error {
		fileErr := dir.Unlink(base)
		if fileErr == nil {
			return nil
		}
		// Filesystems differ in how unlink refuses a directory, but not in how rmdir refuses a file.
		if err := dir.Rmdir(base); !errors.Is(err, unix.ENOTDIR) {
			return err
		}
		return fileErr
	})
}

// Rename replaces what is at to.
func (r *Root) Rename(from, to string) error {
	if err := r.AtBoth(from, to, func(fromDir File, fromBase string, toDir File, toBase string) error {
		return fromDir.Rename(fromBase, toDir, toBase, 0)
	}); err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return nil
}

// Link gives a file another name.
func (r *Root) Link(from, to string) error {
	if err := r.AtBoth(from, to, func(fromDir File, fromBase string, toDir File, toBase string) error {
		return toDir.calls.Link(fromDir.fd, fromBase, toDir.fd, toBase)
	}); err != nil {
		return &os.LinkError{Op: "link", Old: from, New: to, Err: err}
	}
	return nil
}

// Symlink makes name a symlink to target.
func (r *Root) Symlink(target, name string) error {
	return r.call("symlink", name, func(dir File, base string) error { return dir.Symlink(target, base) })
}

// Readlink returns a symlink's target.
func (r *Root) Readlink(name string) (string, error) {
	var target []byte
	err := r.With(name, unix.O_PATH, func(f File) (err error) {
		target, err = f.Readlink()
		return err
	})
	return string(target), err
}

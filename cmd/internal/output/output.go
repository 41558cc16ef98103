// Package output writes a command's result so that a run that fails, or is
// killed, leaves no partial file and does not harm an existing one.
package output

import (
	"errors"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// A File is a result being written. A regular file is built beside its path,
// and takes that name in Commit. Anything else is written directly.
type File struct {
	name string // for messages
	file *os.File

	mu     sync.Mutex // orders Commit and Discard, and guards the rest
	draft  *draft     // nil if written directly
	closed bool
}

// Stdout returns standard output as a File.
func Stdout() *File { return &File{name: "standard output", file: os.Stdout} }

// Create starts the file at path, following symbolic links.
// The caller must call Commit or Discard.
func Create(path string) (*File, error) {
	f := &File{name: path}
	if err := f.open(path); err != nil {
		return nil, f.failure("create", err)
	}
	return f, nil
}

func (f *File) open(path string) error {
	old, err := os.Stat(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	target, named := followLinks(path)
	if !named || old != nil && !old.Mode().IsRegular() {
		f.file, err = os.OpenFile(path, os.O_WRONLY|os.O_TRUNC|unix.O_NOCTTY, 0)
		return err
	}
	if old != nil {
		// A rename would ignore the protection of a read-only file.
		if err := unix.Access(path, unix.W_OK); err != nil {
			return err
		}
	}
	if f.draft, err = newDraft(target); err != nil {
		return err
	}
	f.file = f.draft.file
	if old != nil {
		f.draft.inheritOwner(old)
	}
	return nil
}

// IsTerminal reports whether the result would go to a terminal.
func (f *File) IsTerminal() bool { return term.IsTerminal(int(f.file.Fd())) }

// SetPermissions gives a regular file the nine permission bits of mode. Where the
// file is another user's, or its filesystem has no modes, it does nothing.
func (f *File) SetPermissions(mode fs.FileMode) error {
	info, err := f.file.Stat()
	if err == nil && info.Mode().IsRegular() {
		err = f.file.Chmod(mode.Perm())
	}
	if errors.Is(err, unix.EPERM) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return f.failure("set the mode of", err)
}

func (f *File) Write(p []byte) (int, error) {
	n, err := f.file.Write(p)
	return n, f.failure("write", err)
}

// Commit closes the file and gives it its name.
func (f *File) Commit() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return f.failure("write", fs.ErrClosed)
	}
	f.closed = true
	if f.draft != nil {
		return f.failure("write", f.draft.publish())
	}
	return f.failure("write", f.file.Close())
}

// Discard abandons the file, unless it was committed. Any goroutine may call it.
func (f *File) Discard() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return
	}
	f.closed = true
	if f.draft != nil {
		f.draft.remove()
	}
	_ = f.file.Close() // what it held is no longer wanted
}

func (f *File) failure(op string, err error) error { return Failure(op, f.name, err) }

// Failure reports a failed call under the name that the user knows the file by.
// It returns nil for a nil err.
func Failure(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno
	}
	return &fs.PathError{Op: "cannot " + op, Path: name, Err: err}
}

package tree

import (
	"cmp"
	"errors"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

var (
	errInTheWay  = errors.New("something else has its name in the destination, and was left alone")
	errCaseClash = errors.New("something else has its name in the destination, perhaps in other capitals, and was left alone")
	errNoParent  = errors.New("its directory could not be made in the destination")
)

// look returns what an earlier run may have made of e in the destination. A file
// that only answers to the name is not that: the filesystem may ignore case.
func (c *copier) look(e entry) (there entry, exists bool, err error) {
	c.namesMu.Lock()
	names, ready := c.found[backing.Parent(e.path)]
	c.namesMu.Unlock()
	if !ready {
		return there, false, errNoParent
	}
	archived, err := c.archivedAt(e.path)
	if err != nil {
		return there, true, err
	}
	switch there, err = c.target.stat(e.path); {
	case errors.Is(err, os.ErrNotExist) && archived.archived == nil:
		return entry{}, false, c.makeReal(backing.Parent(e.path))
	case errors.Is(err, os.ErrNotExist) && archived.kind() == e.kind():
		return archived, true, nil
	case errors.Is(err, os.ErrNotExist):
		err = errInTheWay
	case err != nil:
	case !names[path.Base(e.path)]:
		err = errCaseClash
	case there.kind() != e.kind():
		err = errInTheWay
	}
	return there, true, err
}

func (c *copier) makeDir(e entry) (err error) {
	there, exists := entry{}, true
	if e.path != "." {
		there, exists, err = c.look(e)
	}
	switch {
	case err != nil || e.path == ".":
	case there.archived != nil:
	case !exists:
		err = c.target.Mkdir(e.path, 0o700)
	case c.target.isClosedLostFound(there):
		return nil // any file that should go there fails by itself
	case there.stat.Mode&0o700 != 0o700:
		err = c.target.chmod(e.path, 0o700)
	}
	if there.path = e.path; err == nil {
		err = c.ready(there, exists && there.archived == nil)
	}
	if err == nil {
		c.dirs = append(c.dirs, e)
	}
	return err
}

// ready lets files into a directory of the destination.
func (c *copier) ready(dir entry, existed bool) (err error) {
	var names []string
	if existed {
		names, err = c.target.Names(dir.path)
	}
	if err == nil {
		err = c.bindDir(dir, names)
	}
	if err != nil {
		return err
	}
	var before map[string]bool
	if existed {
		before = make(map[string]bool, len(names))
	}
	for _, name := range names {
		before[name] = true
	}
	c.namesMu.Lock()
	defer c.namesMu.Unlock()
	c.found[dir.path] = before
	return nil
}

// renameToNew replaces nothing, even if another worker has just taken the name in other capitals.
func (c *copier) renameToNew(from, to string) error {
	err := c.target.AtBoth(from, to, func(fromDir backing.File, fromBase string, toDir backing.File, toBase string) error {
		err := fromDir.Rename(fromBase, toDir, toBase, unix.RENAME_NOREPLACE)
		if !errors.Is(err, unix.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		// Without the flag, the workers take turns to look first.
		c.namesMu.Lock()
		defer c.namesMu.Unlock()
		if err := toDir.StatAt(toBase, new(unix.Stat_t)); !errors.Is(err, os.ErrNotExist) {
			return cmp.Or[error](err, unix.EEXIST)
		}
		return fromDir.Rename(fromBase, toDir, toBase, 0)
	})
	if errors.Is(err, unix.EEXIST) {
		return errCaseClash
	}
	return err
}

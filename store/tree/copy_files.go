package tree

import (
	"errors"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// copyInode copies a file under the first of its names that it can.
func (c *copier) copyInode(file inode) error {
	for ; len(file.paths) > 0 && c.ctx.Err() == nil; file.paths = file.paths[1:] {
		file.path = file.paths[0]
		err := c.copyName(file)
		if c.fail(file.path, err); err != nil {
			continue
		}
		if len(file.paths) > 1 {
			c.namesMu.Lock()
			c.unlinked = append(c.unlinked, file)
			c.namesMu.Unlock()
		}
		break
	}
	return nil
}

func (c *copier) copyName(file inode) error {
	there, exists, err := c.look(file.entry)
	switch {
	case err != nil:
	case there.archived != nil:
		return c.recogniseArchived(file, there)
	case file.isRegular():
		err = c.following(&file.entry, func() error { return c.buildAndRename(func() error { return c.copyRegular(&file, exists) }) })
	default:
		err = c.following(&file.entry, func() error { return c.copySpecial(file.entry, there, exists) })
	}
	if err != nil {
		return err
	}
	// Where metadata cannot be kept, the content is still worth having.
	c.fail(file.path, c.copyMetadataOf(file.entry))
	return nil
}

func (c *copier) copyRegular(file *inode, exists bool) error {
	src, err := c.openCurrent(file)
	if err != nil {
		return err
	}
	defer src.Close()
	if exists {
		return c.recognise(*file, src)
	}
	beside := c.buildBeside.Load()
	dst, t, err := c.work.create(file.path, beside)
	if err != nil {
		return err
	}
	err = errors.Join(c.write(*file, dst, src), dst.Flush())
	dst.Close()
	if err == nil {
		err = c.work.explainRename(c.renameToNew(t.path, file.path), file.path)
	}
	if err != nil || beside {
		err = errors.Join(err, c.work.discard(t))
	}
	if err != nil {
		return err
	}
	converted, err := c.target.stat(file.path)
	c.count(file.entry, converted)
	return err
}

// recognise accepts a file in the destination only if an earlier run could have made it.
func (c *copier) recognise(file inode, src *handle) error {
	dst, err := c.target.open(file.path, unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer dst.Close()
	if err = c.matches(file, dst, src); errors.Is(err, errDiffers) {
		return errInTheWay
	} else if err == nil {
		c.skipped.Add(1)
	}
	return err
}

func (c *copier) copySpecial(e, there entry, exists bool) error {
	if e.kind() != unix.S_IFLNK {
		if exists && there.stat.Rdev != e.stat.Rdev {
			return errInTheWay
		} else if exists {
			return nil
		}
		return c.target.At(e.path, func(dir backing.File, base string) error {
			return dir.Mknod(base, e.kind()|0o600, int(e.stat.Rdev))
		})
	}
	wanted, err := c.readlink(e)
	if err != nil {
		return err
	}
	if !exists {
		return c.target.Symlink(wanted, e.path)
	}
	if found, err := c.target.Readlink(e.path); err != nil || found != wanted {
		return errInTheWay
	}
	return nil
}

// linkAll comes after the walk has made every directory.
func (c *copier) linkAll() {
	for _, file := range c.unlinked {
		for _, name := range file.paths[1:] {
			if c.ctx.Err() != nil {
				return
			}
			other := file
			other.path, other.paths = name, []string{name}
			c.fail(name, c.link(file.path, other))
		}
	}
}

// link falls back on a copy, or on comparing what is there, as for any other file.
func (c *copier) link(first string, other inode) error {
	there, exists, err := c.look(other.entry)
	switch {
	case err != nil:
		return err
	case exists:
		if there.archived == nil && c.target.isSameFile(first, other.path) {
			return nil
		}
	case c.target.Link(first, other.path) == nil:
		return nil
	default:
		c.noteOnce(other.path, "the destination refuses this hard link, so it is a separate copy; other such files are not named")
	}
	return c.copyName(other)
}

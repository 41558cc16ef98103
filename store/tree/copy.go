package tree

import (
	"context"
	"errors"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// Pack copies a tree into a backing directory. It replaces nothing there, and
// passes over the files that an earlier run finished.
func Pack(ctx context.Context, source, backing string, policy store.Policy, observer Observer) (Summary, error) {
	return copyConverted(ctx, source, backing, packing(policy), observer)
}

// Unpack is the reverse of Pack.
func Unpack(ctx context.Context, backing, destination string, observer Observer) (Summary, error) {
	return copyConverted(ctx, backing, destination, unpacking, observer)
}

func copyConverted(ctx context.Context, source, destination string, c conversion, observer Observer) (Summary, error) {
	j, err := newJob(ctx, source, observer)
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	err = j.copyTree(destination, &copier{
		write:   func(file inode, dst, src *os.File) error { return j.convert(c, file.meter, dst, src) },
		matches: func(file inode, dst, src *os.File) error { return j.matches(c, file.meter, dst, src) },
	})
	return j.summary(), err
}

// copier rebuilds the source elsewhere, with new content for the regular files.
type copier struct {
	*job
	write, matches func(file inode, dst, src *os.File) error

	target *top
	work   *workDir
	dirs   []entry
}

var errInTheWay = errors.New("something else has its name in the destination, and was left alone")

func (j *job) copyTree(destination string, c *copier) (err error) {
	c.job = j
	if w, _, _ := j.source.findWork(); w != nil && j.source.start == "." && (w.kind == packJob || w.kind == unpackJob) {
		return w.unfinished()
	}
	if err := os.MkdirAll(destination, 0o777); err != nil {
		return err
	}
	if c.target, err = openTop(destination); err != nil {
		return err
	}
	defer c.target.close()
	if err := c.begin(); err != nil {
		return err
	}
	j.each(j.takeInventory(nil), c.makeDir, c.copyInode)
	if err := j.ctx.Err(); err != nil {
		return err
	}
	// Children first: a directory's own mode may lock us out.
	for _, dir := range slices.Backward(c.dirs) {
		if dir.path == "." {
			if err = c.work.remove(); c.work.kind == mergeJob {
				break
			}
		}
		j.fail(dir.path, c.copyMetadataOf(dir))
	}
	if j.source.start != "." {
		err = c.work.remove()
	}
	return err
}

func (c *copier) begin() error {
	if err := c.target.hold(true); err != nil {
		return err
	}
	work, empty, err := c.target.findWork()
	switch {
	case err != nil:
	case work != nil && work.kind != fillJob && work.kind != mergeJob:
		err = work.unfinished()
	case work != nil:
		err = work.sweep("")
	case empty:
		work, err = c.target.makeWork(fillJob)
	default:
		work, err = c.target.makeWork(mergeJob)
	}
	c.work = work
	return err
}

func (c *copier) makeDir(e entry) error {
	if e.path != "." {
		err := c.target.root.Mkdir(e.path, 0o700)
		if errors.Is(err, os.ErrExist) {
			var there entry
			if there, err = c.target.stat(e.path); err == nil && !there.isDir() {
				err = errInTheWay
			} else if err == nil && there.stat.Mode&0o700 != 0o700 {
				err = c.target.root.Chmod(e.path, 0o700)
			}
		}
		if err != nil {
			return err
		}
	}
	c.dirs = append(c.dirs, e)
	return nil
}

func (c *copier) copyMetadataOf(e entry) error {
	src, err := c.source.open(e.path, unix.O_PATH)
	if err != nil {
		return err
	}
	defer release(src)
	dst, err := c.target.open(e.path, unix.O_PATH)
	if err != nil {
		return err
	}
	defer release(dst)
	return copyMetadata(dst, src, &e.stat, false)
}

func (c *copier) copyInode(file inode) error {
	there, err := c.target.stat(file.path)
	exists := err == nil
	switch {
	case exists && there.kind() != file.kind():
		err = errInTheWay
	case !exists && !errors.Is(err, os.ErrNotExist):
	case file.isRegular():
		err = c.copyRegular(file, exists)
	default:
		err = c.copySpecial(file.entry, there, exists)
	}
	if err != nil {
		return err
	}
	// Where metadata cannot be kept, the content is still worth having.
	c.fail(file.path, c.copyMetadataOf(file.entry))
	for _, name := range file.paths[1:] {
		c.fail(name, c.link(file.path, name))
	}
	return nil
}

func (c *copier) copyRegular(file inode, exists bool) error {
	src, err := c.openFile(file.entry)
	if err != nil {
		return err
	}
	defer release(src)
	if exists {
		return c.recognise(file, src)
	}
	dst, temporary, err := c.work.create()
	if err != nil {
		return err
	}
	defer release(dst)
	if err = c.write(file, dst, src); err == nil {
		err = c.target.root.Rename(temporary, file.path)
	}
	if err != nil {
		return errors.Join(err, c.target.root.Remove(temporary))
	}
	c.count(file.entry, dst)
	return nil
}

// recognise accepts a file in the destination only if an earlier run could have made it.
func (c *copier) recognise(file inode, src *os.File) error {
	dst, err := c.target.open(file.path, unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer release(dst)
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
		return c.target.at(e.path, func(dir int, base string) error {
			return unix.Mknodat(dir, base, e.kind()|0o600, int(e.stat.Rdev))
		})
	}
	wanted, err := c.source.root.Readlink(e.path)
	if err != nil {
		return err
	}
	if !exists {
		return c.target.root.Symlink(wanted, e.path)
	}
	if found, err := c.target.root.Readlink(e.path); err != nil || found != wanted {
		return errInTheWay
	}
	return nil
}

// link may come before the walk has made name's directory.
func (c *copier) link(first, name string) error {
	if err := c.target.root.MkdirAll(path.Dir(name), 0o700); err != nil {
		return err
	}
	there, err := c.target.stat(name)
	if err != nil {
		return c.target.root.Link(first, name)
	}
	if original, err := c.target.stat(first); err != nil || original.id() != there.id() {
		return errInTheWay
	}
	return nil
}

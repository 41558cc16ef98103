package backingtest

import (
	"errors"
	"io"
	"slices"

	"golang.org/x/sys/unix"
)

// The methods of backing.Calls, as a Recorder has them.

func (r *Recorder) Open(dir int, name string, flags int, mode uint32) (fd int, err error) {
	open := func() (err error) {
		fd, err = r.Linux.Open(dir, name, flags, mode)
		return err
	}
	switch {
	case flags&unix.O_TMPFILE == unix.O_TMPFILE:
		err = r.change("Create", func(c *Change) error {
			if err := open(); err != nil {
				return err
			}
			_, err := r.newInode(fd, "", "")
			return err
		})
	case flags&unix.O_CREAT != 0 && r.Linux.Stat(dir, name, new(unix.Stat_t)) != nil:
		err = r.create("Create", dir, name, "", open)
	default:
		if err = r.ask("Open"); err == nil {
			err = open()
		}
		if err == nil && flags&unix.O_TRUNC != 0 {
			if err = r.Truncate(fd, 0); err != nil {
				_ = unix.Close(fd) // nothing was written
			}
		}
	}
	return fd, err
}

func (r *Recorder) OpenBeneath(dir int, path string, flags int) (int, error) {
	if err := r.ask("OpenBeneath"); err != nil {
		return -1, err
	}
	return r.Linux.OpenBeneath(dir, path, flags)
}

func (r *Recorder) ReadDir(fd int, buffer []byte) (int, error) {
	if err := r.ask("ReadDir"); err != nil {
		return 0, err
	}
	return r.Linux.ReadDir(fd, buffer)
}

func (r *Recorder) Stat(dir int, name string, st *unix.Stat_t) error {
	if err := r.ask("Stat"); err != nil {
		return err
	}
	return r.Linux.Stat(dir, name, st)
}

func (r *Recorder) Flock(fd, how int) error {
	if how&unix.LOCK_UN == 0 {
		if err := r.ask("Flock"); err != nil {
			return err
		}
	}
	return r.Linux.Flock(fd, how)
}

func (r *Recorder) Pread(fd int, p []byte, offset int64) (int, error) {
	if err := r.ask("Pread"); err != nil {
		return 0, err
	}
	return r.Linux.Pread(fd, p, offset)
}

func (r *Recorder) Pwrite(fd int, p []byte, offset int64) (n int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.refusal("Pwrite"); errors.Is(err, io.ErrShortWrite) {
		p = p[:(len(p)+1)/2]
	} else if err != nil {
		return 0, err
	}
	err = r.add("Pwrite", func(c *Change) (err error) {
		if n, err = r.Linux.Pwrite(fd, p, offset); err == nil {
			c.offset, c.data = offset, slices.Clone(p[:n])
			r.touch(c, fd, "")
		}
		return err
	})
	return n, err
}

func (r *Recorder) Punch(fd int, offset, length int64) error {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	zeros := make([]byte, max(0, min(length, st.Size-offset)))
	return r.alter(fd, Change{Call: "Punch", offset: offset, data: zeros}, func() error { return r.Linux.Punch(fd, offset, length) })
}

func (r *Recorder) Truncate(fd int, size int64) error {
	return r.alter(fd, Change{Call: "Truncate", offset: size}, func() error { return r.Linux.Truncate(fd, size) })
}

func (r *Recorder) SetTimes(fd int, times []unix.Timespec) error {
	return r.alter(fd, Change{Call: "SetTimes"}, func() error { return r.Linux.SetTimes(fd, times) })
}

func (r *Recorder) Chmod(fd int, mode uint32) error {
	return r.alter(fd, Change{Call: "Chmod"}, func() error { return r.Linux.Chmod(fd, mode) })
}

func (r *Recorder) Chown(fd, uid, gid int) error {
	return r.alter(fd, Change{Call: "Chown"}, func() error { return r.Linux.Chown(fd, uid, gid) })
}

func (r *Recorder) SetXattr(fd int, name string, value []byte, flags int) error {
	return r.alter(fd, Change{Call: "SetXattr", xattr: name, value: string(value)}, func() error { return r.Linux.SetXattr(fd, name, value, flags) })
}

func (r *Recorder) RemoveXattr(fd int, name string) error {
	return r.alter(fd, Change{Call: "RemoveXattr", xattr: name}, func() error { return r.Linux.RemoveXattr(fd, name) })
}

func (r *Recorder) Sync(fd int, metadata bool) error {
	return r.alter(fd, Change{Call: "Sync", metadata: metadata}, func() error { return nil })
}

func (r *Recorder) Syncfs(int) error { return r.change("Syncfs", func(*Change) error { return nil }) }

func (r *Recorder) Mkdir(dir int, name string, mode uint32) error {
	return r.create("Mkdir", dir, name, "", func() error { return r.Linux.Mkdir(dir, name, mode) })
}

func (r *Recorder) Mknod(dir int, name string, mode uint32, device int) error {
	return r.create("Mknod", dir, name, "", func() error { return r.Linux.Mknod(dir, name, mode, device) })
}

func (r *Recorder) Symlink(target string, dir int, name string) error {
	return r.create("Symlink", dir, name, target, func() error { return r.Linux.Symlink(target, dir, name) })
}

func (r *Recorder) Link(fromDir int, from string, toDir int, to string) error {
	return r.change("Link", func(c *Change) error {
		if err := r.Linux.Link(fromDir, from, toDir, to); err != nil {
			return err
		}
		n, _ := r.find(toDir, to)
		r.setName(c, toDir, to, n)
		return nil
	})
}

func (r *Recorder) Unlink(dir int, name string, flags int) error {
	return r.change("Unlink", func(c *Change) error {
		c.removed, _ = r.find(dir, name)
		if err := r.Linux.Unlink(dir, name, flags); err != nil {
			return err
		}
		r.setName(c, dir, name, nil)
		return nil
	})
}

func (r *Recorder) Rename(fromDir int, from string, toDir int, to string, flags uint) error {
	return r.change("Rename", func(c *Change) error {
		if flags&unix.RENAME_EXCHANGE == 0 {
			c.removed, _ = r.find(toDir, to)
		}
		if err := r.Linux.Rename(fromDir, from, toDir, to, flags); err != nil {
			return err
		}
		left, _ := r.find(fromDir, from)
		arrived, _ := r.find(toDir, to)
		r.setName(c, fromDir, from, left)
		r.setName(c, toDir, to, arrived)
		return nil
	})
}

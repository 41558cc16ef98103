package archive

import (
	"errors"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Calls on the real files and directories under the top.

// with runs use on an O_PATH descriptor.
func (a *Archive) with(path string, use func(backing.File) error) error {
	f, err := a.top.OpenBeneath(path, unix.O_PATH)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(f)
}

// at runs use on the directory that holds path, and its last element.
func (a *Archive) at(path string, use func(dir backing.File, name string) error) error {
	dir, name := split(path)
	return a.with(dir, func(f backing.File) error { return use(f, name) })
}

func (a *Archive) rename(from, to string) error {
	return a.at(from, func(fromDir backing.File, fromName string) error {
		return a.at(to, func(toDir backing.File, toName string) error { return fromDir.Rename(fromName, toDir, toName, 0) })
	})
}

func (a *Archive) link(from, to string) error {
	return a.with(from, func(f backing.File) error {
		return a.at(to, func(dir backing.File, name string) error { return dir.Link(f, name) })
	})
}

func (a *Archive) unlink(path string) error { return unlessGone(a.at(path, backing.File.Unlink)) }

func (a *Archive) statCurrent(path string) (st unix.Stat_t, err error) {
	return st, a.with(path, func(f backing.File) error { return f.StatCurrent(&st) })
}

func isGone(err error) bool { return backing.IsOneOf(err, unix.ENOENT, unix.ENOTDIR) }

func unlessGone(err error) error {
	if isGone(err) {
		return nil
	}
	return err
}

// syncDir succeeds on the shares that cannot sync a directory, and need not.
func (a *Archive) syncDir(path string) error { return a.with(path, a.syncOpenDir) }

func (a *Archive) syncOpenDir(dir backing.File) error {
	if err := syncReadableDir(dir); !errors.Is(err, unix.EACCES) {
		return err
	}
	return a.dir.SyncVolume()
}

func syncReadableDir(path backing.File) error {
	dir, err := path.Reopen(unix.O_RDONLY | unix.O_DIRECTORY)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := dir.SyncDir(); !backing.IsOneOf(err, unix.EINVAL, errors.ErrUnsupported) {
		return err
	}
	return nil
}

// syncDirs syncs each directory once, however often it is named.
func (a *Archive) syncDirs(paths []string) error {
	var group errgroup.Group
	group.SetLimit(parallelCalls)
	for _, path := range slices.Compact(slices.Sorted(slices.Values(paths))) {
		group.Go(func() error { return a.syncDir(path) })
	}
	return group.Wait()
}

// syncAbove makes the paths to some directories durable, since an edit may reach the disk before a mkdir or a rename does.
func (a *Archive) syncAbove(paths []string) error {
	var above []string
	for _, path := range paths {
		for path != "." {
			path, _ = split(path)
			above = append(above, path)
		}
	}
	return a.syncDirs(above)
}

// removeAll deletes what the archive has built under a name in dir, to a depth.
func removeAll(dir backing.File, name string, depth int) error {
	inner, err := dir.Open(name, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil || depth == 0 {
		inner.Close()
		return unlessGone(dir.Unlink(name))
	}
	if os.Geteuid() != 0 {
		_ = inner.Chmod(0o700) // it may have been given its mode; if this fails, so does what follows
	}
	names, err := inner.Names()
	for _, name := range names {
		if !inner.Hides(name) {
			err = errors.Join(err, removeAll(inner, name, depth-1))
		}
	}
	inner.Close()
	return errors.Join(err, dir.Rmdir(name))
}

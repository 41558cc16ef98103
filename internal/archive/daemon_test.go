package archive_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/backing"
	"lz78fs/internal/backing/backingtest"
	"lz78fs/store"
)

// daemon makes a user's changes with the calls of a mount, in their order. It has no nodes, and goes by paths.
type daemon struct {
	disk    *backingtest.Recorder
	root    *backing.Root
	store   *store.Store
	archive *archive.Archive // nil while there is none
	// removed has the files that have lost their last name. They are in use until a release.
	removed  map[uint64]archive.Entry
	restored map[uint64]bool
}

var policy = store.Policy{ChunkSize: store.MinChunkSize}

func mount(disk *backingtest.Recorder, s *store.Store) (d *daemon, err error) {
	d = &daemon{disk: disk, root: &backing.Root{Dir: disk.Dir}, store: s, removed: map[uint64]archive.Entry{}, restored: map[uint64]bool{}}
	d.archive, err = archive.Open(disk.Dir, d.options())
	return d, err
}

// reopen is a new mount, which meets no failed call.
func (d *daemon) reopen() (err error) {
	d.disk.SetBefore(nil)
	_ = d.archive.Close() // a failed call may have broken it
	clear(d.restored)
	d.archive, err = archive.Open(d.disk.Dir, d.options())
	return err
}

func (d *daemon) options() archive.Options {
	return archive.Options{Store: d.store, Writable: true, Host: d}
}

func (d *daemon) IsBusy(string, *unix.Stat_t, uint64) bool           { return false }
func (d *daemon) Archived(_ string, _ *unix.Stat_t, e archive.Entry) { delete(d.restored, e.ID) }
func (d *daemon) Restored(id uint64, _ string)                       { d.restored[id] = true }
func (d *daemon) InUse() []archive.Entry                             { return slices.Collect(maps.Values(d.removed)) }

func (d *daemon) Changed(e archive.Entry) {
	if e.Removed && !e.IsDir() && !d.restored[e.ID] {
		d.removed[e.ID] = e
	}
}

// release reads each removed file a last time.
func (d *daemon) release() (err error) {
	for id, e := range d.removed {
		var readErr error
		if delete(d.removed, id); e.Copied {
			_, readErr = d.root.StatCurrent(d.archive.CopyPath(id))
		} else if e.IsRegular() {
			_, readErr = archivetest.ReadAll(d.archive.Content(&e.Inode), e.Size)
		}
		err = errors.Join(err, readErr, d.archive.Release(e))
	}
	return err
}

// name is what a path stands for, if anything.
type name struct {
	archive.Place
	path           string
	isLoose, isDir bool
	entry          *archive.Entry // nil if it is loose
}

func (d *daemon) resolve(path string) (archive.Directory, error) {
	if d.archive == nil {
		return archive.Directory{Real: true}, nil
	}
	return d.archive.Resolve(path)
}

func (d *daemon) lookUp(path string) (n name, err error) {
	n.path, n.Path, n.Name = path, backing.Parent(path), base(path)
	if n.Directory, err = d.resolve(n.Path); err != nil {
		return n, err
	} else if n.Real {
		st, err := d.root.StatCurrent(path)
		if n.isLoose, n.isDir = err == nil, st.Mode&unix.S_IFMT == unix.S_IFDIR; !errors.Is(err, unix.ENOENT) {
			return n, err
		}
	}
	n.entry, err = d.archive.LookUp(n.Listing, n.Name)
	n.isDir = n.entry != nil && n.entry.IsDir()
	return n, err
}

// lookUpInReal first makes the directory of path real.
func (d *daemon) lookUpInReal(path string) (name, error) {
	n, err := d.lookUp(path)
	if err != nil || n.Real {
		return n, err
	} else if err := d.archive.MakeReal(n.Path); err != nil {
		return n, err
	}
	return d.lookUp(path)
}

// clear comes before a loose name is made, removed or moved.
func (d *daemon) clear(n name) error {
	if d.archive == nil {
		return nil
	} else if isClear, err := d.archive.IsClear(n.Place); isClear || err != nil {
		return err
	}
	return d.archive.Uncover(n.Place)
}

// empty comes before a loose name goes, after which it must be looked up again.
func (d *daemon) empty(n name) error {
	if n.isDir && d.archive != nil {
		if err := d.archive.Empty(n.path); err != nil {
			return err
		}
	}
	return d.clear(n)
}

func (d *daemon) make(path string, create func(dir backing.File, name string) error) error {
	n, err := d.lookUpInReal(path)
	if err == nil {
		err = d.clear(n)
	}
	if err != nil {
		return err
	}
	return d.root.At(path, create)
}

// create gives a file its name once it is whole and durable, as what else a blob survives is for the store's tests.
func (d *daemon) create(path string, mode uint32, content string) error {
	return d.make(path, func(dir backing.File, name string) error {
		f, err := dir.Create(".", unix.O_TMPFILE|unix.O_RDWR, mode)
		if err != nil {
			return err
		}
		defer f.Close()
		blob := d.store.Create(f, store.FileOptions{}, policy)
		_, err = blob.Append([]byte(content))
		if err := errors.Join(err, blob.Close(), f.Sync(true)); err != nil {
			return err
		}
		return dir.Link(f, name)
	})
}

func (d *daemon) remove(path string) error {
	n, err := d.lookUp(path)
	if err != nil {
		return err
	} else if !n.isLoose {
		return d.archive.Remove(n.Place, n.entry)
	} else if err := d.empty(n); err != nil {
		return err
	} else if n.isDir {
		return d.root.At(path, backing.File.Rmdir)
	}
	return d.root.At(path, backing.File.Unlink)
}

func (d *daemon) lookUpBoth(fromPath, toPath string) (from, to name, err error) {
	from, err = d.lookUp(fromPath)
	if err == nil {
		to, err = d.lookUp(toPath)
	}
	return from, to, err
}

func (d *daemon) link(fromPath, toPath string) error {
	from, to, err := d.lookUpBoth(fromPath, toPath)
	if err == nil && from.isLoose {
		return d.make(toPath, func(backing.File, string) error { return d.root.Link(fromPath, toPath) })
	} else if err != nil {
		return err
	}
	return d.archive.Link(from.entry, to.Place)
}

func (d *daemon) move(fromPath, toPath string) error {
	from, to, err := d.lookUpBoth(fromPath, toPath)
	switch {
	case err != nil:
		return err
	case from.isLoose:
		return d.moveLoose(fromPath, toPath)
	case !to.isLoose:
		return d.archive.Move(from.entry, from.Place, to.Place)
	case !to.isDir:
		if err = d.archive.MoveOver(from.entry, from.Place, to.Place, func() error { return d.root.At(toPath, backing.File.Unlink) }); err != nil {
			// The file may have both names until the next mount.
			return errors.Join(err, d.reopen())
		}
		return nil
	}
	if err := d.archive.MakeReal(fromPath); err != nil {
		return err
	}
	return d.moveLoose(fromPath, toPath)
}

func (d *daemon) moveLoose(fromPath, toPath string) error {
	to, err := d.lookUpInReal(toPath)
	if err != nil {
		return err
	}
	from, err := d.lookUp(fromPath)
	if err == nil {
		err = d.clear(from)
	}
	var moved archive.Directory
	if err == nil && from.isDir {
		moved, err = d.resolve(fromPath)
	}
	rename := func() error { return d.root.Rename(fromPath, toPath) }
	switch {
	case err != nil:
	case to.entry != nil:
		err = d.archive.MoveLooseOver(to.Place, to.entry, rename)
	default:
		if err = d.empty(to); err == nil {
			err = rename()
		}
	}
	if err == nil && moved.Marked {
		err = d.archive.Moved(moved.Listing, toPath)
	}
	return err
}

func (d *daemon) exchange(onePath, otherPath string) error {
	one, other, err := d.lookUpBoth(onePath, otherPath)
	if err != nil {
		return err
	} else if one.isLoose || other.isLoose {
		return fmt.Errorf("only archived names are exchanged here: %w", unix.EINVAL)
	}
	return d.archive.Exchange(one.entry, other.entry, one.Place, other.Place)
}

// realPath is empty for what only the archive has.
func (d *daemon) realPath(n name) string {
	if n.isLoose {
		return n.path
	} else if n.entry.Copied {
		return d.archive.CopyPath(n.entry.ID)
	}
	return ""
}

func (d *daemon) setAttributes(path string, archived func(*archive.Inode), loose func(backing.File) error) error {
	n, err := d.lookUp(path)
	if err != nil {
		return err
	} else if real := d.realPath(n); real != "" {
		return d.root.With(real, unix.O_PATH, loose)
	}
	return d.archive.Update(n.entry, archived)
}

// copyOut returns the real path that a file then has.
func (d *daemon) copyOut(path string) (string, error) {
	n, err := d.lookUp(path)
	if err != nil {
		return "", err
	} else if real := d.realPath(n); real != "" {
		return real, nil
	}
	var built string
	if n.entry.IsRegular() {
		built, err = d.archive.Build(context.Background(), &n.entry.Inode, policy, false)
	}
	if err == nil {
		err = d.archive.CopyOut(n.entry, path, built)
	}
	if err == nil {
		n, err = d.lookUp(path)
	}
	if err != nil {
		return "", err
	}
	return d.realPath(n), nil
}

// write changes a file's content, and syncs the file.
func (d *daemon) write(path string, change func(*store.File) error) error {
	real, err := d.copyOut(path)
	if err != nil {
		return err
	}
	return archivetest.WithBlob(d.disk.Dir, d.store, real, unix.O_RDWR, func(blob *store.File) error {
		if err := blob.BeginWrite(policy); err != nil {
			return err
		}
		return errors.Join(change(blob), blob.Sync(true), blob.EndWrite())
	})
}

func (d *daemon) shorten(path string, size int64, now unix.Timespec) error {
	n, err := d.lookUp(path)
	if err != nil {
		return err
	} else if d.realPath(n) != "" {
		return d.write(path, func(blob *store.File) error { return blob.Truncate(size) })
	}
	return d.archive.Update(n.entry, func(n *archive.Inode) { n.Size, n.Mtime = size, now })
}

// syncDir syncs all of the disk if path is empty.
func (d *daemon) syncDir(path string) (err error) {
	var dir archive.Directory
	if path == "" {
		err = d.disk.Dir.SyncVolume()
	} else if dir, err = d.resolve(path); dir.Real && err == nil {
		err = d.root.SyncDir(path)
	}
	if err != nil || d.archive == nil {
		return err
	}
	return d.archive.Sync()
}

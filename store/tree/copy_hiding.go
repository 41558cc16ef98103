package tree

import (
	"errors"
	"fmt"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// hidingGuard keeps a copy into a backing directory from hiding the names that are archived there.
type hidingGuard struct {
	// view is a job on the destination, which never runs.
	view *job
	// dirs has the directories in an archive's domain, as the walk reaches them. copier.namesMu guards it.
	dirs map[string]guardedDir
}

type guardedDir struct {
	entry
	archive.Directory
}

// refuseArchived comes before a destination is made, which would hide an archived name, or lie in the archive's own directory.
func refuseArchived(s *store.Store, destination string) error {
	nearest, rest, exists, err := nearestDir(destination, "")
	if exists || err != nil {
		return nil //nolint:nilerr // what follows meets the failure
	}
	first, _, _ := strings.Cut(rest, "/")
	l, err := locate(nearest.shown+"/"+first, "", archive.Options{Store: s})
	if err == nil {
		return errors.Join(fmt.Errorf("%s is archived; copy into it through a mount, or with pack --archive", l.top.Show(l.path)), l.Close())
	} else if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

func (c *copier) guardDestination(destination string) error {
	view, err := newBackingJob(backing.Routes{}.In(c.ctx), destination, c.observer, allFiles, store.Config{})
	if err == nil {
		c.guard = &hidingGuard{view, map[string]guardedDir{}}
	}
	return err
}

// bindDir follows the making of a directory, or its finding in the archive. names are those that it has loose.
func (c *copier) bindDir(dir entry, names []string) error {
	if c.guard == nil {
		return nil
	}
	if above, ok := c.guardedDir(backing.Parent(dir.path)); ok && dir.archived == nil {
		dir.origin = origin{domain: above.domain, parent: above.Directory, version: above.domain.version()}
	}
	view, bound := c.guard.view, archive.Directory{}
	if d := view.domainOf(dir, names); d != dir.domain {
		dir.origin = origin{domain: d}
	}
	var err error
	if dir.domain.isUsable() {
		bound, err = view.bind(dir)
	}
	for _, name := range names {
		if err == nil && archive.IsMarkerName(name) {
			_, err = view.isOurs(dir, bound, name)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.target.Show(dir.path), err)
	} else if dir.domain.isUsable() {
		c.namesMu.Lock()
		defer c.namesMu.Unlock()
		c.guard.dirs[dir.path] = guardedDir{dir, bound}
	}
	return nil
}

func (c *copier) guardedDir(path string) (dir guardedDir, ok bool) {
	if c.guard != nil {
		c.namesMu.Lock()
		defer c.namesMu.Unlock()
		dir, ok = c.guard.dirs[path]
	}
	return dir, ok
}

// archivedAt returns what the destination's archive has at a path, hidden or not. It is not archived if there is nothing.
func (c *copier) archivedAt(name string) (entry, error) {
	dir, ok := c.guardedDir(backing.Parent(name))
	if !ok {
		return entry{}, nil
	}
	d, base := dir.domain, path.Base(name)
	if d.Hides(dir.Directory, base) || !d.MayHold(base) && isLikeOurs(base) {
		return entry{}, errReservedName
	}
	found, err := d.LookUp(dir.Listing, base)
	if found == nil {
		return entry{}, err
	} else if found.Name != base {
		return entry{}, errCaseClash
	}
	return d.entryOf(name, found, d.version()), nil
}

// makeReal makes the archived directories that a new name is to lie in. Each then takes the listing of its name.
func (c *copier) makeReal(dir string) error {
	if guarded, _ := c.guardedDir(dir); guarded.archived == nil {
		return nil
	} else if err := c.makeReal(backing.Parent(dir)); err != nil {
		return err
	} else if err := c.target.Mkdir(dir, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	return nil
}

// staysArchived reports a directory of the destination that nothing was added to.
func (c *copier) staysArchived(dir string) bool {
	if guarded, _ := c.guardedDir(dir); guarded.archived == nil {
		return false
	}
	_, err := c.target.stat(dir)
	return isMissing(err)
}

// recogniseArchived accepts an archived file in the destination only if it holds the same.
func (c *copier) recogniseArchived(file inode, there entry) (err error) {
	switch file.kind() {
	case unix.S_IFREG:
		if err = c.matchesArchived(file, there); err == nil {
			c.skipped.Add(1)
		}
	case unix.S_IFLNK:
		wanted, sourceErr := c.readlink(file.entry)
		found, foundErr := c.guard.view.readlink(there)
		if err = errors.Join(sourceErr, foundErr); err == nil && found != wanted {
			err = errDiffers
		}
	default:
		if there.stat.Rdev != file.stat.Rdev {
			err = errDiffers
		}
	}
	if errors.Is(err, errDiffers) {
		return errInTheWay
	}
	return err
}

func (c *copier) matchesArchived(file inode, there entry) error {
	src, err := c.openCurrent(&file)
	if err != nil {
		return err
	}
	defer src.Close()
	if there.isBundled() {
		return c.matchesBundled(file.meter, src, there)
	}
	dst, err := c.guard.view.openFile(there)
	if err != nil {
		return err
	}
	defer dst.Close()
	return c.matches(file, dst, src)
}

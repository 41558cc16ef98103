package tree

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/remote"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// spares is another copy of a job's path.
type spares struct {
	// loose is nil if the path is archived there. top, which holds the nearest archive, may be nil too.
	loose, top *treeRoot
}

func openSpares(s *store.Store, name, route string) (*spares, error) {
	var found spares
	l, err := locate(name, route, archive.Options{Store: s})
	if unusable, ok := errors.AsType[*unusableError](err); ok {
		found.top, _ = unusable.top.open() // its bundles may be sound all the same
	} else if err == nil {
		found.top, err = l.top, l.archive.Close()
	}
	if loose, looseErr := openRoot(name, route); looseErr == nil {
		found.loose = loose
	} else if err != nil {
		found.close()
		return nil, looseErr
	}
	return &found, nil
}

func (s *spares) close() {
	for _, root := range []*treeRoot{s.loose, s.top} {
		if root != nil {
			root.Close()
		}
	}
}

// own finds what stands for a path from the top of d. The root is nil if there is none.
func (s *spares) own(d *domain, path string) (*treeRoot, string) {
	if d.isWhole() && s.loose != nil {
		return s.loose, backing.Join(d.at, path)
	}
	return s.top, path
}

func (s *spares) openOwn(d *domain, path string, flags int) (*handle, error) {
	root, name := s.own(d, path)
	if root == nil {
		return nil, os.ErrNotExist
	}
	return root.open(name, flags)
}

// fetchBundle replaces a bundle by the spare of the same name, if that is sound. Its name stands for its content.
func (c *checker) fetchBundle(id bundleID, info bundle.Info, before DamagedFile) DamagedFile {
	file := id.domain.ownFile(info.Name())
	spare, err := c.spares.openOwn(id.domain, file.stored, unix.O_RDONLY)
	if err == nil {
		err = c.installBundle(file, info, spare)
		spare.Close()
	}
	if err != nil {
		c.observer.Noted(c.source.Show(file.path), "not taken from the copy: "+err.Error())
		return before
	}
	before.State = Repaired
	return before
}

func (c *checker) installBundle(file entry, info bundle.Info, spare *handle) error {
	d := file.domain
	owner, err := d.top.stat(d.dirName)
	if err != nil {
		return err
	}
	// The next archiving deletes what a kill leaves under such a name.
	temporary := d.dirName + "/" + bundle.Info{Number: info.Number, Tag: ^info.Tag}.Name()
	if _, err := d.top.stat(d.CopiesPath()); err == nil {
		temporary = d.CopiesPath() + "/job." + rand.Text()
	}
	f, err := d.top.open(temporary, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	if err != nil {
		return err
	}
	if os.Geteuid() == 0 {
		_ = f.Chown(int(owner.stat.Uid), int(owner.stat.Gid)) // not every filesystem has owners
	}
	if _, err = io.Copy(io.NewOffsetWriter(f, 0), spare.reader()); err == nil {
		err = c.verifyBundle(f, info)
	}
	if f.Close(); err == nil {
		err = d.top.Rename(temporary, file.stored)
	}
	if err != nil {
		return errors.Join(err, d.top.removeIfThere(temporary))
	}
	return d.top.SyncDir(d.dirName)
}

func (c *checker) verifyBundle(f *handle, info bundle.Info) error {
	if err := f.Sync(true); err != nil {
		return err
	}
	f.DropCache()
	damage, err := c.store.Check(c.ctx, f, func(int64) {})
	if probed, probeErr := store.Probe(f); err == nil && (len(damage) > 0 || probeErr != nil || probed.Size() != info.Size) {
		return errors.New("it is damaged there too")
	}
	return err
}

// mendArchives puts right what the audits have found. It reports whether it has tried, so that they must be repeated.
func (c *checker) mendArchives() (tried bool) {
	for _, d := range slices.Clone(c.met) {
		if a := c.auditOf(d); d.isUsable() && (a.isUnsound || len(a.untidy)+len(a.orphans) > 0) {
			if err := c.mend(d, a); err != nil {
				c.observer.Noted(c.source.Show(d.ownPath(".")), "not repaired: "+err.Error())
			}
			tried = true
		}
	}
	return tried
}

func (c *checker) mend(d *domain, a *audit) (err error) {
	if a.isUnsound && a.lacksNames && c.spares != nil {
		other, openErr := c.spares.openOwn(d, d.dirName, unix.O_RDONLY|unix.O_DIRECTORY)
		if err = openErr; err == nil {
			err = d.FetchCatalogue(other.File)
			other.Close()
		}
	}
	if served := backing.RoutesOf(c.ctx).Served; served != "" {
		err = errors.Join(err, c.mendLive(d, a, served))
	} else {
		err = errors.Join(err, c.mendOffline(d, a))
	}
	// What is open may be a file that has been replaced.
	reopened, openErr := archive.Open(d.top.Dir, d.Options)
	if reopened != nil {
		openErr, d.Archive = d.Close(), reopened
	}
	return errors.Join(err, openErr)
}

func (a *audit) takeSteps(take func(archive.Step) ([]error, error)) (failures error) {
	if a.isUnsound {
		_, failures = take(archive.Step{Action: archive.Heal})
	}
	childrenFirst := slices.Clone(a.untidy)
	slices.Reverse(childrenFirst)
	for paths := range slices.Chunk(childrenFirst, maxTidied) {
		results, err := take(archive.Step{Action: archive.Tidy, Paths: paths})
		failures = cmp.Or(failures, err, cmp.Or(results...))
	}
	return failures
}

// maxTidied keeps short a step that holds up a mount's users.
const maxTidied = 16

// mendLive takes the path at which a mount shows the job's.
func (c *checker) mendLive(d *domain, a *audit, served string) error {
	if c.source.start != "." {
		served = filepath.Dir(served)
	}
	err := a.takeSteps(func(step archive.Step) ([]error, error) {
		return remote.Take(filepath.Join(served, d.inJob(".")), step)
	})
	if len(a.orphans) > 0 {
		err = errors.Join(err, errors.New("archived files without a marker can be brought back only while it is not mounted"))
	}
	return err
}

func (c *checker) mendOffline(d *domain, a *audit) error {
	locked, err := d.top.beneath(".")
	if err != nil {
		return err
	}
	defer locked.Close()
	if err := locked.lock(); err != nil {
		return err
	}
	writable, err := archive.Open(locked.Dir, archive.Options{Store: c.store, Writable: true})
	if writable == nil {
		return err
	}
	if err = a.takeSteps(writable.Take); len(a.orphans) > 0 {
		err = errors.Join(err, c.adoptOrphans(d, writable))
	}
	return errors.Join(err, writable.Close())
}

// adoptOrphans looks for them again, now that nobody can move a directory.
func (c *checker) adoptOrphans(d *domain, writable *archive.Archive) error {
	reached := map[uint64]bool{}
	if _, isComplete := c.walkMarkers(d, reached); !isComplete {
		return errors.New("some directories cannot be read")
	}
	orphans, err := unreached(d, reached)
	// A directory can be marked again only once those above it are.
	slices.SortFunc(orphans, func(a, b *archive.Entry) int { return cmp.Compare(a.Name, b.Name) })
	for _, e := range orphans {
		path, adoptErr := writable.Adopt(e.ID)
		if adoptErr != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", e.Name, adoptErr))
		} else if path != e.Name {
			c.observer.Noted(c.source.Show(d.inJob(e.Name)), "its archived files are now in "+c.source.Show(d.inJob(path)))
		}
	}
	return err
}

// recordMended takes the audits from before a repair.
func (c *checker) recordMended(before map[*domain]*audit) {
	for d, a := range before {
		for path, found := range a.faults {
			if _, remains := c.auditOf(d).faults[path]; !remains && c.ctx.Err() == nil {
				found.State = Repaired
				c.recordOwn(found)
			}
		}
	}
}

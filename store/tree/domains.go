package tree

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// scope is what a job's walk makes of an archive.
type scope int

const (
	// plainFiles is for a tree of the user's own, in which no name is special.
	plainFiles scope = iota
	// looseFiles passes over all that is archived, and the archive's own files.
	looseFiles
	// allFiles are those that a mount would show.
	allFiles
)

// domains are the archives that a job has met. Only its walk adds to them.
type domains struct {
	scope scope
	// name and route lead to the job's path, as for openRoot.
	name, route string
	// outer is the one at or above that path, or nil.
	outer *domain
	met   []*domain
	// isUnreal says that the path exists only in outer. The source is then that archive's top, and holds no file of the job.
	isUnreal bool
	// onRealDir, if it is set, hears of each real directory in an archive's domain. err says why it has no Directory.
	onRealDir func(dir entry, d archive.Directory, err error)
}

// newBackingJob is newJob for a path in a backing directory.
func newBackingJob(ctx context.Context, path string, observer Observer, s scope, config store.Config) (*job, error) {
	j := emptyJob(ctx, observer, config)
	j.domains = domains{scope: s, name: path, route: backing.RoutesOf(ctx).Tree}
	if err := j.openSource(); err != nil {
		j.close()
		return nil, err
	}
	j.unit = backing.AllocationUnit(cmp.Or(j.route, path))
	return j, nil
}

func (j *job) openSource() error {
	source, err := openRoot(j.name, j.route)
	if err == nil {
		j.source = source
		return j.findOuter()
	} else if !errors.Is(err, os.ErrNotExist) || j.scope != allFiles {
		return err
	}
	d := new(domain)
	l, err := locate(j.name, j.route, j.optionsFor(d))
	if err != nil {
		return err
	} else if l.archive == nil {
		return errors.Join(errChanged, l.Close())
	}
	d.Archive, d.top, d.base = l.archive, l.top, l.path
	j.outer, j.isUnreal = j.meet(d), true
	shown, start := filepath.Clean(j.name), "."
	if _, err := d.Resolve(l.path); errors.Is(err, unix.ENOTDIR) {
		shown, start, d.base = filepath.Dir(shown), filepath.Base(l.path), backing.Parent(l.path)
	}
	root, err := backing.OpenRootAs(l.route, shown)
	if err == nil {
		j.source = &treeRoot{root, start}
	}
	return err
}

// findOuter may be called again, for an archive that has been started since.
func (j *job) findOuter() error {
	nearest, path, _, err := nearestDir(j.name, j.route)
	if err != nil {
		return err
	}
	d := new(domain)
	l, err := findArchive(nearest, path, true, j.optionsFor(d))
	if unusable, ok := errors.AsType[*unusableError](err); ok {
		l, d.unusable = &location{path: unusable.path}, unusable.err
		l.top, err = unusable.top.open()
	} else if l != nil {
		if err = l.verify(true); err != nil {
			err = errors.Join(&os.PathError{Op: "stat", Path: j.name, Err: err}, l.Close())
		}
	}
	if l == nil || err != nil {
		return err
	}
	d.Archive, d.top, d.base = l.archive, l.top, l.path
	if j.source.start != "." {
		d.base = backing.Parent(l.path)
	} else if l.path == "." {
		d.at = "."
	}
	j.outer = j.meet(d)
	return nil
}

func (j *job) optionsFor(d *domain) archive.Options {
	return archive.Options{Store: j.store, Healed: func(bundle string, _ *store.DamageError) {
		j.noteOnce(d.ownPath(bundle), "the bundle "+bundle+" is damaged, and was read by its parity")
	}}
}

func (j *job) meet(d *domain) *domain {
	if d.isUsable() {
		d.dirName = d.Name()
		d.forgetReplacedBundles()
	} else {
		d.dirName = cmp.Or(archiveRuins(d.top.Dir), archive.DirName)
	}
	d.device, j.met = math.MaxUint64-uint64(len(j.met)), append(j.met, d)
	return d
}

// domainOf takes the names in a directory, which may show that it has an archive of its own.
func (j *job) domainOf(dir entry, names []string) *domain {
	inherited := cmp.Or(dir.domain, j.outer)
	if !slices.ContainsFunc(names, archive.IsDirName) {
		return inherited
	} else if i := slices.IndexFunc(j.met, func(d *domain) bool { return d.at == dir.path }); i >= 0 {
		return j.met[i]
	}
	top, err := j.source.beneath(dir.path)
	if err != nil {
		return inherited // it has gone
	}
	d := &domain{top: top, at: dir.path}
	if d.Archive, d.unusable = openArchiveIn(top.Dir, j.optionsFor(d)); d.Archive == nil && d.unusable == nil {
		top.Close()
		return inherited
	}
	return j.meet(d)
}

// beneath opens a directory of the tree as a tree of its own.
func (t *treeRoot) beneath(path string) (*treeRoot, error) {
	dir, err := t.Open(path, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	root, err := backing.OpenRootAs(routeTo(dir), t.Show(path))
	if errors.Is(err, os.ErrNotExist) { // there is no /proc
		root, err = backing.OpenRoot(t.Show(path))
	}
	return &treeRoot{root, "."}, err
}

// hasArchive reports one that covers the job's path itself.
func (j *job) hasArchive() bool {
	return j.outer != nil || slices.ContainsFunc(j.met, func(d *domain) bool { return d.at == "." })
}

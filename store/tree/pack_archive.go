package tree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Importing says how to store plain files in an archive. A zero ChunkSize means 1 MiB.
type Importing struct {
	store.Policy
	// InheritsParity seals as the archive's newest bundle is sealed, if it has one.
	InheritsParity bool
}

// policyIn takes nil for no archive, and gives the bundles too.
func (how Importing) policyIn(place *location) (store.Policy, []bundle.Info, error) {
	if place == nil {
		return how.Policy, nil, nil
	}
	existing, err := place.archive.Bundles()
	if how.InheritsParity && len(existing) > 0 {
		_ = place.top.With(place.archive.Name()+"/"+existing[len(existing)-1].Name(), unix.O_RDONLY, func(newest backing.File) error { // check reports a lost one
			how.Parity = parityOf(newest)
			return nil
		})
	}
	return how.Policy, existing, err
}

// Copy is Pack, but makes no loose file. It adds to the archive at or above destination, or else to a new one in it.
func (how Importing) Copy(ctx context.Context, source, destination string, observer Observer) (Summary, error) {
	j, err := newImportJob(ctx, source, observer)
	if err != nil {
		return Summary{}, err
	}
	defer j.close()
	if err := errors.Join(how.Validate(), j.source.halfConverted()); err != nil {
		return Summary{}, err
	}
	place, err := j.claimArchive(destination)
	if err != nil {
		return Summary{}, err
	}
	p := &importer{job: j, location: place, ctime: backing.Timespec(time.Now())}
	if err = errors.Join(p.run(how, destination), place.Close()); err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%s: %w", destination, err)
	}
	return j.summary(), err
}

func newImportJob(ctx context.Context, source string, observer Observer) (*job, error) {
	j := emptyJob(ctx, observer, store.Config{CacheSize: archiveCacheSize})
	var err error
	if j.source, err = openRoot(source, ""); err != nil {
		j.store.Close()
		return nil, err
	}
	return j, nil
}

// archiveFor finds the archive that takes what is copied to a destination, which need not exist. It returns nil if there is none.
func archiveFor(destination string, options archive.Options) (*location, error) {
	dir, path, _, err := nearestDir(destination, "")
	if err != nil {
		return nil, err
	}
	var own, st unix.Stat_t
	// An archive holds nothing of another filesystem.
	for more := unix.Stat(dir.route, &own) == nil; more && unix.Stat(dir.route, &st) == nil && st.Dev == own.Dev; dir, more = dir.parent() {
		if dir.hasArchiveOf(0, uint32(os.Geteuid()), st.Uid) {
			if place, err := dir.openArchive(path, options); place != nil || err != nil {
				return place, err
			}
		}
		path = filepath.Join(filepath.Base(dir.route), path)
	}
	return nil, nil
}

// hasArchiveOf goes by names and owners. A stranger who had left an archive in a place like /tmp could read all that joined it.
func (s spot) hasArchiveOf(owners ...uint32) bool {
	dir, err := backing.OpenDir(s.route, false)
	if err != nil {
		return false
	}
	defer dir.Close()
	names, _ := dir.NamesStarting(archive.DirName) // what cannot be listed has none
	return slices.ContainsFunc(names, func(name string) bool {
		var st unix.Stat_t
		return archive.IsDirName(name) && dir.StatAt(name, &st) == nil && slices.Contains(owners, st.Uid)
	})
}

// claimArchive opens or makes the archive for a destination, and locks its top.
func (j *job) claimArchive(destination string) (*location, error) {
	options := archive.Options{Store: j.store, Writable: true}
	place, err := archiveFor(destination, options)
	if err != nil {
		return nil, err
	} else if place == nil {
		if err := os.MkdirAll(destination, 0o777); err != nil {
			return nil, err
		}
		place = &location{path: "."}
		if place.top, err = openRoot(destination, ""); err != nil {
			return nil, err
		}
	}
	if err = place.top.lock(); err == nil {
		err = place.top.halfConverted()
	}
	if err == nil && place.archive == nil {
		_, statErr := j.source.stat(archive.DirName)
		options.NameIsWanted = statErr == nil
		if place.archive, err = archive.Create(place.top.Dir, options); err != nil {
			err = fmt.Errorf("making an archive in %s: %w", destination, err)
		}
	}
	if err != nil {
		return nil, errors.Join(err, place.Close())
	}
	return place, nil
}

// importer copies the source into an archive. Its walk makes the directories (pack_archive_dirs.go) and gathers the other
// names in batches. Their content goes into bundles (pack_archive_files.go), and once those are durable, edits add the
// names (pack_archive_names.go). It needs no journal: a name that is there is compared with its source.
type importer struct {
	*job
	*location
	// loose reaches what is real at the destination. It is nil if the destination itself is not.
	loose  *copier
	writer *bundle.Writer
	ratio  bundleRatio
	links  linkedFiles
	// owner is the archive's, and ctime the change time of all that this run adds.
	owner unix.Stat_t
	ctime unix.Timespec

	// dirs are those that the walk is in, from the top down.
	dirs []*targetDir
	// stored have their content in bundles, and no name yet. Their load is its bytes, and what they take in memory.
	stored []*arrival
	load   int64
	// edit has yet to be applied, and is about editSize bytes.
	edit     *archive.Import
	editSize int
}

func (p *importer) run(how Importing, destination string) (err error) {
	lock, err := p.archive.LockJob()
	if err != nil {
		return err
	}
	defer lock.Close()
	if _, err := p.archive.Take(archive.Step{Action: archive.Begin}); err != nil {
		return err
	}
	before := p.archiveSpace()
	err = p.fill(how, destination)
	_, endErr := p.archive.Take(archive.Step{Action: archive.End})
	if p.converted.Load() > 0 {
		p.after.Store(max(p.archiveSpace()-before, 0))
	}
	return cmp.Or(err, endErr)
}

func (p *importer) archiveSpace() (bytes int64) {
	for _, e := range p.top.list(p.archive.Name(), func(string, error) {}) { // it is only for the summary
		bytes += e.diskBytes()
	}
	return bytes
}

func (p *importer) fill(how Importing, destination string) error {
	policy, existing, err := how.policyIn(p.location)
	if err = errors.Join(err, p.archive.Dir().Stat(&p.owner)); err != nil {
		return err
	}
	p.ratio = ratioOf(existing)
	if p.writer, err = bundle.NewWriter(p.ctx, p.archive.Dir(), p.store, policy, existing); err != nil {
		return err
	}
	defer p.writer.Close()
	if p.edit, err = p.archive.NewImport(nil); err != nil {
		return err
	}
	if err := p.enterDestination(); err != nil {
		return err
	}
	if p.dirs[0].Real {
		target, err := openRoot(destination, "")
		if err != nil {
			return err
		}
		defer target.Close()
		p.loose = &copier{job: p.job, target: target, matches: func(file inode, dst, src *handle) error {
			return p.matches(packing(Packing{}), file.meter, dst, src)
		}}
	}
	if err := p.takeOverTop(); err != nil {
		return err
	}
	p.links = p.countLinks()
	p.observer.Begin(p.links.bytes)
	if err := p.inBatches(p.visit, p.storeBatch); err != nil {
		return err
	}
	p.finishRealDirs()
	return nil
}

// inBatches walks the source, and has use take what visit gathers. It calls use at least once.
func (j *job) inBatches(visit func(entry) (*arrival, error), use func([]*arrival) error) error {
	var batch []*arrival
	seen := 0
	for e := range j.walk(j.fail) {
		file, err := visit(e)
		if file != nil {
			file.rank, batch = seen, append(batch, file)
		}
		if seen++; err == nil && seen%batchFiles == 0 {
			err, batch = use(inContentOrder(batch)), nil
		}
		if err != nil {
			return err
		}
	}
	if err := j.ctx.Err(); err != nil {
		return err
	}
	return use(inContentOrder(batch))
}

func inContentOrder(files []*arrival) []*arrival {
	return besideNamesakes(files, func(f *arrival) string { return f.path })
}

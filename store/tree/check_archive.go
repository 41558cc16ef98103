package tree

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
)

const restoreAdvice = "restore the whole backing directory from a backup, or save what is intact with lz78fs check --salvage DEST"

// audit is what a check finds of one archive, apart from its bundles and copies.
type audit struct {
	// reached has the listings that the walk has found a marker for.
	reached map[uint64]bool
	// untidy are the archive's paths of the directories that have a faulty marker.
	untidy  []string
	orphans []uint64
	// isUnsound says that the catalogue has faults. lacksNames says that some files may have no path any more.
	isUnsound, lacksNames bool
	links                 map[uint64]error
	// faults are by the job's paths.
	faults map[string]DamagedFile
}

func (c *checker) auditOf(d *domain) *audit {
	if c.audits[d] == nil {
		c.audits[d] = &audit{reached: map[uint64]bool{}, faults: map[string]DamagedFile{}}
	}
	return c.audits[d]
}

// addFault is for what is wrong with a file or directory, and with none of its content.
func (a *audit) addFault(path string, state State, cause error) {
	found := a.faults[path]
	found.Name = nameOf(path)
	found.add(Damage{Cause: cause.Error(), Repairable: state != Lost}, state)
	a.faults[path] = found
}

// surveyArchives takes the inventory, and meanwhile audits each archive. It returns the bundles that the job needs.
func (c *checker) surveyArchives() (inventory, map[bundleID]bundle.Info) {
	c.audits, c.onRealDir = map[*domain]*audit{}, c.checkMarkers
	needed := map[bundleID]bundle.Info{}
	found := c.takeInventory(func(file entry) {
		if file.domain.isUsable() && !file.domain.isWhole() {
			eachBundleOf(file, func(id bundleID) {
				if _, known := needed[id]; !known {
					needed[id], _ = id.domain.Bundle(id.number) // its verdict meets the failure
				}
			})
		}
	})
	c.onRealDir = nil
	for _, d := range slices.Clone(c.met) {
		if a := c.auditOf(d); c.ctx.Err() == nil && !d.isDissolved() {
			c.checkArchive(d, a)
		}
	}
	maps.Copy(needed, c.allBundles())
	return found, needed
}

func (c *checker) checkArchive(d *domain, a *audit) {
	if !d.isUsable() {
		// Another user's archive is not damaged, and the walk names the directories that need it.
		if a.lacksNames = !errors.Is(d.unusable, unix.EACCES); a.lacksNames {
			a.faults[d.ownPath(".")] = wholly(d.ownPath("."), Lost, fmt.Errorf("%w; %s", d.unusable, restoreAdvice))
		}
		return
	}
	for _, fault := range d.CheckCatalogue() {
		path := d.ownPath(fault.File)
		if a.isUnsound = true; fault.Repairable {
			a.faults[path] = wholly(path, Repairable, fault.Err)
		} else {
			a.faults[path] = wholly(path, Lost, fmt.Errorf("%w; no copy of it is sound, so try --repair --from COPY, or %s", fault.Err, restoreAdvice))
			a.lacksNames = true
		}
	}
	if a.lacksNames || !d.isWhole() {
		return
	}
	err := d.retry(func() (err error) {
		a.links, err = d.LinkFaults(c.ctx)
		return err
	})
	if err == nil {
		err = c.findOrphans(d, a)
	}
	if err != nil && c.ctx.Err() == nil && !d.isDissolved() {
		a.addFault(d.ownPath("."), Lost, err)
		a.lacksNames = true
	}
	c.noteStrays(d)
}

func (c *checker) noteStrays(d *domain) {
	names, _ := d.top.Names(d.dirName) // the bundles meet the failure
	for _, name := range names {
		if strings.HasSuffix(name, archive.StraySuffix) && isArchivesFile(name) || d.willBeStray(name) {
			c.observer.Noted(c.source.Show(d.ownPath(name)), "the catalogue does not know this bundle, and may be older; check --salvage rebuilds its files, and then it can be deleted")
		}
	}
}

// willBeStray looks for the file last, since a job may have reclaimed it meanwhile.
func (d *domain) willBeStray(name string) bool {
	number, _, isBundle := bundle.ParseName(name)
	if !isBundle {
		return false
	} else if _, err := d.Bundle(number); err == nil || !d.lacksBundle(number) {
		return false
	}
	return d.Dir().StatAt(name, new(unix.Stat_t)) == nil
}

func (c *checker) checkMarkers(dir entry, bound archive.Directory, err error) {
	d, a := dir.domain, c.auditOf(dir.domain)
	if err != nil || !bound.Marked {
		return
	}
	a.reached[bound.Listing] = true
	faults := c.markerFaults(dir, bound)
	if len(faults) > 0 && d.refresh() == nil {
		// Markers come and go one at a time, while their listing is empty or still has its entry.
		record, _ := d.Inode(bound.Listing)
		hasNames, _ := d.HasNames(bound.Listing)
		now, _ := d.Resolve(d.inTop(dir.path))
		if faults = c.markerFaults(dir, bound); record == nil || record.Dir != 0 || !hasNames || now != bound {
			maps.DeleteFunc(faults, func(_ string, err error) bool { return isMissing(err) })
		}
	}
	for name, err := range faults {
		if isMissing(err) {
			err = errors.New("this marker is missing")
		}
		path := backing.Join(dir.path, name)
		a.faults[path] = wholly(path, Repairable, err)
	}
	if len(faults) > 0 {
		a.untidy = append(a.untidy, d.inTop(dir.path))
	}
}

func (c *checker) markerFaults(dir entry, bound archive.Directory) (faults map[string]error) {
	_ = dir.domain.top.With(dir.domain.inTop(dir.path), unix.O_PATH|unix.O_DIRECTORY, func(f backing.File) error { // it has gone
		faults = dir.domain.MarkerFaults(bound, f)
		return nil
	})
	return faults
}

var errOrphan = errors.New("no marker leads to the archived files that were in this directory")

// findOrphans looks for listings with names that the walk has not reached.
func (c *checker) findOrphans(d *domain, a *audit) error {
	var suspects []*archive.Entry
	if err := d.retry(func() (err error) {
		suspects, err = unreached(d, a.reached)
		return err
	}); err != nil {
		return err
	}
	// A directory that moves can escape any number of walks, but not two that see all else alike.
	for attempt, last := 0, uint64(0); len(suspects) > 0; attempt++ {
		digest, isComplete := c.walkMarkers(d, a.reached)
		suspects = slices.DeleteFunc(suspects, func(e *archive.Entry) bool { return a.reached[e.ID] || !isDetachedWithNames(d, e.ID) })
		if len(suspects) > 0 && (!isComplete || attempt == maxAttempts) {
			c.observer.Noted(c.source.Show(d.at), "not checked for archived files without a marker: some directories keep changing, or cannot be read")
			return nil
		} else if digest == last {
			break
		}
		last = digest
	}
	for _, e := range suspects {
		a.orphans, a.lacksNames = append(a.orphans, e.ID), true
		a.addFault(d.inJob(e.Name), Repairable, errOrphan)
	}
	return nil
}

func unreached(d *domain, reached map[uint64]bool) (listings []*archive.Entry, _ error) {
	for e, err := range d.RealDirs() {
		if err != nil {
			return nil, err
		} else if !reached[e.ID] && isDetachedWithNames(d, e.ID) {
			listings = append(listings, e)
		}
	}
	return listings, nil
}

func isDetachedWithNames(d *domain, listing uint64) bool {
	e, _ := d.Inode(listing) // what cannot be read is a fault of the catalogue
	hasNames, _ := d.HasNames(listing)
	return e != nil && e.Dir == 0 && hasNames
}

// walkMarkers adds to reached. The digest covers the paths and times of the real directories.
func (c *checker) walkMarkers(d *domain, reached map[uint64]bool) (digest uint64, isComplete bool) {
	hash := xxh3.New()
	c.scope, c.onRealDir, isComplete = looseFiles, func(dir entry, bound archive.Directory, err error) {
		_, _ = fmt.Fprintln(hash, dir.path, dir.stat.Ctim, dir.stat.Mtim) // a hash takes all that it is given
		if dir.domain == d && err == nil && bound.Marked {
			reached[bound.Listing] = true
		}
	}, true
	defer func() { c.scope, c.onRealDir = allFiles, nil }()
	for range c.walk(func(_ string, err error) {
		isComplete = isComplete && (err == nil || backing.IsOneOf(err, archive.ErrDamaged, archive.ErrNoArchive))
	}) {
		continue
	}
	return hash.Sum64(), isComplete && c.ctx.Err() == nil
}

// addLinkFault moves a wrong link count to the path that it hits.
func (c *checker) addLinkFault(found *DamagedFile, file entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if a := c.audits[file.domain]; a != nil && file.archived != nil && a.links[file.archived.ID] != nil {
		found.add(Damage{Cause: a.links[file.archived.ID].Error()}, Lost)
		delete(a.links, file.archived.ID)
	}
}

// reportAudits comes after the files are checked.
func (c *checker) reportAudits() {
	for d, a := range c.audits {
		for _, id := range slices.Sorted(maps.Keys(a.links)) {
			a.addFault(d.ownPath("."), Lost, fmt.Errorf("inode %d: %w", id, a.links[id]))
		}
		for _, found := range a.faults {
			c.recordOwn(found)
		}
	}
}

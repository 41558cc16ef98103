package tree

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
)

// bundleID names a bundle among those of all the job's archives.
type bundleID struct {
	domain *domain
	number uint64
}

var errBundleMissing = fmt.Errorf("it is missing: %w", unix.EIO)

// ownFile is the entry of a file in the archive's directory, without its stat.
func (d *domain) ownFile(name string) entry {
	return entry{path: d.ownPath(name), origin: origin{domain: d, stored: d.dirName + "/" + name}}
}

// openBundle follows a bundle that is compacted meanwhile. It returns no Info if the catalogue has none.
func (j *job) openBundle(id bundleID) (info bundle.Info, file entry, blob *handle, err error) {
	err = id.domain.retry(func() (err error) {
		if info, err = id.domain.Bundle(id.number); err != nil {
			info = bundle.Info{}
			return err
		}
		file = id.domain.ownFile(info.Name())
		blob, err = j.openAndStat(&file)
		return err
	})
	if isMissing(err) || errors.Is(err, errChanged) {
		err = errBundleMissing
	}
	return info, file, blob, err
}

// allBundles lists those of the archives that the job covers wholly. The walk reports a catalogue that cannot be read.
func (j *job) allBundles() map[bundleID]bundle.Info {
	all := map[bundleID]bundle.Info{}
	for _, d := range j.met {
		if !d.isUsable() || !d.isWhole() {
			continue
		}
		_ = d.retry(func() error {
			bundles, err := d.Bundles()
			for _, info := range bundles {
				all[bundleID{d, info.Number}] = info
			}
			return err
		})
	}
	return all
}

// eachBundleOf names each bundle of a regular file at least once, if it is bundled. Reading the file meets any failure.
func eachBundleOf(file entry, use func(bundleID)) {
	if !file.isBundled() {
		return
	}
	last := uint64(0)
	_ = file.eachRun(func(run bundle.Run) error {
		if run.Bundle != last {
			last = run.Bundle
			use(bundleID{file.domain, last})
		}
		return nil
	})
}

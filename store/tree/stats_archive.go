package tree

import (
	"cmp"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// ArchiveStats totals the archived files.
type ArchiveStats struct {
	Files      int64 `json:"files"`
	PlainBytes int64 `json:"plain_bytes"`
	// Bundles counts those that the files need, or all that an archive has if it lies in the path measured.
	Bundles int64 `json:"bundles"`
	// StoredBytes is then the disk space of all that archive's files, and otherwise an estimate.
	StoredBytes int64 `json:"stored_bytes"`
}

// bundleUse is a bundle, described once.
type bundleUse struct {
	describing  sync.Once
	info        bundle.Info
	file        entry
	description store.Description
	err         error
	// needed sums the runs in it, under job.mu.
	needed int64
}

func (m *measurer) useOf(id bundleID) *bundleUse {
	m.mu.Lock()
	use := m.uses[id]
	if use == nil {
		use = new(bundleUse)
		m.uses[id] = use
	}
	m.mu.Unlock()
	use.describing.Do(func() {
		var blob *handle
		if use.info, use.file, blob, use.err = m.openBundle(id); use.err == nil {
			defer blob.Close()
			use.description, use.err = m.describe(use.file, blob)
		}
	})
	return use
}

func (m *measurer) addBundled(file inode) error {
	needed := map[*bundleUse]int64{}
	if err := file.eachRun(func(run bundle.Run) error {
		use := m.useOf(bundleID{file.domain, run.Bundle})
		if needed[use] += run.Length; use.info.Number == 0 {
			return fmt.Errorf("bundle %d: %w", run.Bundle, use.err)
		}
		return nil
	}); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	isSealed := len(needed) > 0
	for use, length := range needed {
		use.needed += length
		isSealed = isSealed && use.description.ParityBytes > 0
	}
	totals := Totals{Files: 1, PlainBytes: file.stat.Size, StoredBytes: file.diskBytes()}
	if m.addToDir(file.entry, totals); file.domain.isWhole() {
		totals.StoredBytes = 0 // the archive's files are counted instead
	}
	m.stats.addFile(totals, isSealed)
	m.archived = m.archived.plus(totals)
	return nil
}

func (m *measurer) addMarkers(dir entry, d archive.Directory, _ error) {
	if !d.Marked || !dir.domain.isWhole() {
		return
	}
	for _, name := range dir.domain.MarkerNames() {
		m.addSpaceOf(m.source, backing.Join(dir.path, name))
	}
}

// addSpaceOf counts one of an archive's own files, if it is there.
func (m *measurer) addSpaceOf(root *treeRoot, name string) {
	if e, err := root.stat(name); err == nil && e.kind() == unix.S_IFREG {
		m.mu.Lock()
		defer m.mu.Unlock()
		space := Totals{StoredBytes: e.diskBytes()}
		m.stats.Totals, m.archived = m.stats.plus(space), m.archived.plus(space)
	}
}

// addArchives comes once the files are counted.
func (m *measurer) addArchives() {
	if len(m.met) == 0 || m.ctx.Err() != nil {
		return
	}
	for id := range m.allBundles() {
		m.useOf(id)
	}
	for _, d := range m.met {
		if d.isUsable() && d.isWhole() && !d.isDissolved() {
			m.addWhole(d)
		}
	}
	bundles := int64(0)
	for id, use := range m.uses {
		share := 1.0
		if !id.domain.isWhole() {
			share = float64(use.needed) / float64(max(use.info.Live, 1))
		}
		if use.err == nil {
			bundles++
			m.stats.addStorage(use.file, use.description, m.unit, share)
		} else if use.info.Number != 0 && !id.domain.isDissolved() {
			m.fail(use.file.path, use.err)
		}
	}
	m.stats.Archive = &ArchiveStats{m.archived.Files, m.archived.PlainBytes, bundles, m.archived.StoredBytes}
}

func (m *measurer) addWhole(d *domain) {
	names, listErr := d.top.Names(d.dirName)
	for _, name := range names {
		m.addSpaceOf(d.top, d.dirName+"/"+name)
	}
	var survey archive.Survey
	m.fail(d.ownPath("."), cmp.Or(listErr, d.retry(func() (err error) {
		survey, err = d.Survey(m.ctx)
		return err
	})))
	for _, info := range survey.Bundles {
		live := int64(0)
		for _, r := range survey.Live[info.Number] {
			live += r.Length
		}
		if live == 0 || bundle.IsWorthCompacting(info, live) {
			file := m.useOf(bundleID{d, info.Number}).file
			m.stats.WasteBytes += partOf(file.diskBytes(), 1-float64(live)/float64(max(info.Live, 1)))
		}
	}
}

package tree

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

const largestShown = 10

// Totals add up regular files, each counted once whatever its number of names.
type Totals struct {
	Files      int64 `json:"files"`
	PlainBytes int64 `json:"plain_bytes"`
	// StoredBytes is disk space, as du counts it.
	StoredBytes int64 `json:"stored_bytes"`
	// Ratio is PlainBytes over StoredBytes, or 0 if nothing is stored.
	Ratio float64 `json:"ratio"`
}

func totalsOf(file entry, d store.Description) Totals {
	return Totals{Files: 1, PlainBytes: d.PlainSize, StoredBytes: file.diskBytes()}
}

func (t Totals) plus(other Totals) Totals {
	t.Files += other.Files
	// Sparse files of up to 1 EiB each could overflow the sum.
	t.PlainBytes += min(other.PlainBytes, math.MaxInt64-t.PlainBytes)
	t.StoredBytes += other.StoredBytes
	if t.StoredBytes > 0 {
		t.Ratio = float64(t.PlainBytes) / float64(t.StoredBytes)
	}
	return t
}

// Directory totals all that lies under a directory.
type Directory struct {
	Name
	Totals
}

// Stats is the result of Measure. Its paths are relative to the path measured.
type Stats struct {
	Totals
	// WasteBytes is the disk space that Recompress and the next archiving would give back.
	WasteBytes int64 `json:"waste_bytes"`
	// SealedFiles hold SealedBytes of the plain size, and their parity is ParityBytes long.
	SealedFiles int64                     `json:"sealed_files"`
	SealedBytes int64                     `json:"sealed_plain_bytes"`
	ParityBytes int64                     `json:"parity_bytes"`
	Codecs      map[string]store.CodecUse `json:"codecs"`
	Directories []Directory               `json:"largest_directories"`
	Unreadable  []Failure                 `json:"unreadable"`
	// Archive is the part of the totals that is archived. It is nil where there is no archive.
	Archive *ArchiveStats `json:"archive,omitempty"`
}

// Measure reads the header and index of every file under dir. It may run beside a mount.
func Measure(ctx context.Context, dir string, observer Observer) (Stats, error) {
	j, err := newBackingJob(ctx, dir, observer, allFiles, store.Config{})
	if err != nil {
		return Stats{}, err
	}
	defer j.close()
	m := measurer{job: j, stats: Stats{Codecs: map[string]store.CodecUse{}}, dirs: map[string]Totals{}, uses: map[bundleID]*bundleUse{}}
	found := j.takeInventory(nil)
	j.onRealDir = m.addMarkers
	j.eachReadable(found, firstBlock, m.addBlob, m.addBundled)
	m.addArchives()
	m.stats.Directories, m.stats.Unreadable = largestDirectories(m.dirs), j.failures
	return m.stats, ctx.Err()
}

// measurer's fields are guarded by job.mu.
type measurer struct {
	*job
	stats Stats
	// dirs totals the files directly in each directory.
	dirs     map[string]Totals
	archived Totals
	uses     map[bundleID]*bundleUse
}

func (j *job) describe(file entry, blob *handle) (d store.Description, err error) {
	unsure := j.readConsistently(file, blob, func() bool {
		d, err = store.Describe(blob)
		return err == nil
	})
	return d, cmp.Or(unsure, err)
}

func (m *measurer) addBlob(file inode, blob *handle) error {
	d, err := m.describe(file.entry, blob)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	totals := totalsOf(file.entry, d)
	m.stats.addFile(totals, d.ParityBytes > 0)
	m.stats.addStorage(file.entry, d, m.unit, 1)
	if m.addToDir(file.entry, totals); file.archived != nil {
		m.archived = m.archived.plus(totals)
	}
	return nil
}

func (m *measurer) addToDir(file entry, totals Totals) {
	dir := backing.Parent(file.path)
	m.dirs[dir] = m.dirs[dir].plus(totals)
}

// largestDirectories takes the totals of the files directly in each directory, and adds those further down.
func largestDirectories(dirs map[string]Totals) []Directory {
	dirs["."] = Totals{}
	for _, dir := range slices.Collect(maps.Keys(dirs)) {
		for above := backing.Parent(dir); ; above = backing.Parent(above) {
			if _, known := dirs[above]; known {
				break
			}
			dirs[above] = Totals{}
		}
	}
	delete(dirs, ".")
	// A directory's path is longer than its parent's, so its totals are whole when its turn comes.
	paths := slices.SortedFunc(maps.Keys(dirs), func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	for _, dir := range paths {
		above := backing.Parent(dir)
		dirs[above] = dirs[above].plus(dirs[dir])
	}
	all := make([]Directory, len(paths))
	for i, dir := range paths {
		all[i] = Directory{Name{Path: dir}, dirs[dir]}
	}
	slices.SortFunc(all, func(a, b Directory) int {
		return cmp.Or(cmp.Compare(b.StoredBytes, a.StoredBytes), cmp.Compare(a.Path, b.Path))
	})
	largest := slices.Clone(all[:min(len(all), largestShown)])
	for i := range largest {
		largest[i].Name = nameOf(largest[i].Path)
	}
	return largest
}

func (s *Stats) addFile(file Totals, isSealed bool) {
	if s.Totals = s.plus(file); isSealed {
		s.SealedFiles++
		s.SealedBytes += min(file.PlainBytes, math.MaxInt64-s.SealedBytes)
	}
}

// addStorage adds a share, up to 1, of how a blob is stored.
func (s *Stats) addStorage(file entry, d store.Description, unit int64, share float64) {
	s.ParityBytes += partOf(d.ParityBytes, share)
	// Waste that has been punched out takes no room.
	punched := max(file.stat.Size-file.diskBytes(), 0)
	freed := backing.RoundUp(file.stat.Size, unit) - backing.RoundUp(file.stat.Size-d.Waste, unit)
	s.WasteBytes += partOf(max(freed-punched, 0), share)
	for name, use := range d.Codecs {
		sum := s.Codecs[name]
		s.Codecs[name] = store.CodecUse{
			Chunks:      sum.Chunks + partOf(use.Chunks, share),
			PlainBytes:  sum.PlainBytes + partOf(use.PlainBytes, share),
			StoredBytes: sum.StoredBytes + partOf(use.StoredBytes, share),
		}
	}
}

func partOf(whole int64, share float64) int64 {
	if share >= 1 {
		return whole
	}
	return int64(math.Ceil(float64(whole) * share))
}

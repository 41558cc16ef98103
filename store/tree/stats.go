package tree

import (
	"cmp"
	"context"
	"maps"
	"math"
	"path"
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

func (t *Totals) add(plain, stored int64) {
	t.Files++
	// Sparse files of up to 1 EiB each could overflow the sum.
	t.PlainBytes += min(plain, math.MaxInt64-t.PlainBytes)
	if t.StoredBytes += stored; t.StoredBytes > 0 {
		t.Ratio = float64(t.PlainBytes) / float64(t.StoredBytes)
	}
}

// Directory totals all that lies under a directory.
type Directory struct {
	Name
	Totals
}

// Stats is the result of Measure. Its paths are relative to the path measured.
type Stats struct {
	Totals
	// WasteBytes is the disk space that Recompress would give back.
	WasteBytes int64 `json:"waste_bytes"`
	// SealedFiles hold SealedBytes of the plain size, and their parity is ParityBytes long.
	SealedFiles int64                     `json:"sealed_files"`
	SealedBytes int64                     `json:"sealed_plain_bytes"`
	ParityBytes int64                     `json:"parity_bytes"`
	Codecs      map[string]store.CodecUse `json:"codecs"`
	Directories []Directory               `json:"largest_directories"`
	Unreadable  []Failure                 `json:"unreadable"`
}

// Measure reads the header and index of every file under dir. It may run beside a mount.
func Measure(ctx context.Context, dir string, observer Observer) (Stats, error) {
	j, err := newJob(ctx, dir, observer)
	if err != nil {
		return Stats{}, err
	}
	defer j.close()
	stats, dirs := Stats{Codecs: map[string]store.CodecUse{}}, map[string]*Directory{}
	unit := backing.AllocationUnit(dir)
	j.eachBlob(func(file inode, blob store.Descriptor) error {
		d, err := store.Describe(blob)
		if err != nil {
			return err
		}
		j.mu.Lock()
		defer j.mu.Unlock()
		stats.addFile(file.entry, d, unit)
		for dir := path.Dir(file.path); dir != "."; dir = path.Dir(dir) {
			if dirs[dir] == nil {
				dirs[dir] = &Directory{Name: nameOf(dir)}
			}
			dirs[dir].add(d.PlainSize, file.diskBytes())
		}
		return nil
	})
	largest := slices.SortedFunc(maps.Values(dirs), func(a, b *Directory) int {
		return cmp.Or(cmp.Compare(b.StoredBytes, a.StoredBytes), cmp.Compare(a.Path, b.Path))
	})
	stats.Directories, stats.Unreadable = []Directory{}, j.failures
	for _, dir := range largest[:min(len(largest), largestShown)] {
		stats.Directories = append(stats.Directories, *dir)
	}
	return stats, ctx.Err()
}

func (s *Stats) addFile(file entry, d store.Description, unit int64) {
	s.add(d.PlainSize, file.diskBytes())
	if d.ParityBytes > 0 {
		s.SealedFiles++
		s.SealedBytes += min(d.PlainSize, math.MaxInt64-s.SealedBytes)
		s.ParityBytes += d.ParityBytes
	}
	// Waste that has been punched out takes no room.
	punched := max(file.stat.Size-file.diskBytes(), 0)
	freed := backing.RoundUp(file.stat.Size, unit) - backing.RoundUp(file.stat.Size-d.Waste, unit)
	s.WasteBytes += max(freed-punched, 0)
	for name, use := range d.Codecs {
		sum := s.Codecs[name]
		s.Codecs[name] = store.CodecUse{
			Chunks: sum.Chunks + use.Chunks, PlainBytes: sum.PlainBytes + use.PlainBytes, StoredBytes: sum.StoredBytes + use.StoredBytes,
		}
	}
}

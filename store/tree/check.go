package tree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"lz78fs/store"
)

// Damage is a range of a file that cannot be read back.
type Damage struct {
	Offset int64 `json:"offset"`
	// Length is -1 if the whole file is affected and its size unknown.
	Length int64  `json:"length"`
	Cause  string `json:"cause"`
}

// DamagedFile lists a file's damage, under one of its names.
type DamagedFile struct {
	Name
	Ranges []Damage `json:"ranges"`
	// Salvaged is set if anything of it was written out.
	Salvaged *store.Salvaged `json:"salvaged,omitempty"`
}

// UnmarkedFile has logged changes that were not known to be durable, so that
// damage to them would pass for a torn write. That is no damage.
type UnmarkedFile struct {
	Name
	Bytes int64 `json:"unmarked_bytes"`
}

// CheckReport is the result of Check. Its paths are relative to the backing directory.
type CheckReport struct {
	Files      int64          `json:"files"`
	Damaged    []DamagedFile  `json:"damaged"`
	Unreadable []Failure      `json:"unreadable"`
	Unmarked   []UnmarkedFile `json:"unmarked"`
}

// Check verifies every checksum and index under backing, which it never
// changes, and may run beside a mount. If salvageTo is not empty, it also
// writes the tree there as plain files, with all that is intact of the damaged ones.
func Check(ctx context.Context, backing, salvageTo string, observer Observer) (CheckReport, error) {
	j, err := newJob(ctx, backing, observer)
	if err != nil {
		return CheckReport{}, err
	}
	defer j.close()
	c := checker{job: j, report: CheckReport{Damaged: []DamagedFile{}, Unmarked: []UnmarkedFile{}}}
	if salvageTo == "" {
		j.eachReadable(everyByte, func(file inode, blob store.Descriptor) error {
			found, err := c.check(file, blob)
			c.record(found)
			return err
		})
		err = ctx.Err()
	} else {
		err = j.copyTree(salvageTo, &copier{write: c.salvage, matches: c.salvagedBefore})
	}
	slices.SortFunc(c.report.Damaged, func(a, b DamagedFile) int { return cmp.Compare(a.Path, b.Path) })
	slices.SortFunc(c.report.Unmarked, func(a, b UnmarkedFile) int { return cmp.Compare(a.Path, b.Path) })
	c.report.Unreadable = j.failures
	return c.report, err
}

type checker struct {
	*job
	report CheckReport // guarded by job.mu
}

func (c *checker) check(file inode, blob store.Descriptor) (DamagedFile, error) {
	found := DamagedFile{Name: nameOf(file.path)}
	ranges, err := c.store.Check(c.ctx, blob, func(stored int64) { file.meter.add(stored) })
	if errors.Is(err, store.ErrNotBlob) {
		ranges, err = []store.DamageError{{Length: -1, Cause: err}}, nil
	}
	for _, r := range ranges {
		found.Ranges = append(found.Ranges, Damage{r.Offset, r.Length, r.Cause.Error()})
	}
	if info, err := store.Probe(blob); err == nil && info.Unmarked() > 0 {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.report.Unmarked = append(c.report.Unmarked, UnmarkedFile{found.Name, info.Unmarked()})
	}
	return found, err
}

func (c *checker) record(found DamagedFile) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.report.Files++; len(found.Ranges) > 0 {
		c.report.Damaged = append(c.report.Damaged, found)
	}
}

func (c *checker) salvage(file inode, dst, src *os.File) error {
	found, err := c.check(file, descriptor(src))
	defer func() { c.record(found) }()
	if err != nil {
		return err
	}
	if len(found.Ranges) == 0 {
		return c.convert(unpacking, file.meter, dst, src)
	}
	salvaged, err := c.store.Salvage(c.ctx, descriptor(src), sparseWriter{dst}, func(int64) {})
	if err != nil {
		return fmt.Errorf("nothing could be salvaged: %w", err)
	}
	found.Salvaged = &salvaged
	return errors.Join(dst.Truncate(salvaged.Size), dst.Sync())
}

// salvagedBefore accepts an intact file's earlier copy. That of a damaged one cannot be vouched for.
func (c *checker) salvagedBefore(file inode, dst, src *os.File) error {
	found, err := c.check(file, descriptor(src))
	if c.record(found); err != nil {
		return err
	}
	if len(found.Ranges) > 0 {
		return errDiffers
	}
	return c.matches(unpacking, file.meter, dst, src)
}

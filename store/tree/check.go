package tree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// Damage is a range of a file that is not as it was written.
type Damage struct {
	Offset int64 `json:"offset"`
	// Length is -1 if the whole file is affected and its size unknown.
	Length int64  `json:"length"`
	Cause  string `json:"cause"`
	// Repairable says that parity makes up for it.
	Repairable bool `json:"repairable"`
}

// State is the verdict on a file.
type State string

// A Repairable file is whole by its parity, or Repair had the bytes and could not write them. A Lost one has some damage that nothing at hand makes up for.
const (
	Healthy    State = "healthy"
	Repairable State = "repairable"
	Repaired   State = "repaired"
	Lost       State = "lost"
)

// FileState is the verdict on a file, under one of its names.
type FileState struct {
	Name
	State State `json:"state"`
}

// DamagedFile lists a file's damage, under one of its names.
type DamagedFile struct {
	Name
	State  State    `json:"state"`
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
	Healthy    int64          `json:"healthy"`
	// Repaired has the damage that Repair found and that is gone, and States every file that it checked.
	Repaired []DamagedFile `json:"repaired"`
	States   []FileState   `json:"states,omitzero"`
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
	c := newChecker(j)
	if salvageTo == "" {
		j.eachReadable(everyByte, func(file inode, blob *handle) error {
			found, err := c.check(file, blob)
			c.record(found, err)
			return err
		})
		err = ctx.Err()
	} else {
		err = j.copyTree(salvageTo, &copier{write: c.salvage, matches: c.salvagedBefore})
	}
	return c.finish(), err
}

type checker struct {
	*job
	spares *treeRoot
	report CheckReport // guarded by job.mu
}

func newChecker(j *job) *checker {
	return &checker{job: j, report: CheckReport{Damaged: []DamagedFile{}, Repaired: []DamagedFile{}, Unmarked: []UnmarkedFile{}}}
}

func (n Name) path() string { return n.Path }

func sortByPath[T interface{ path() string }](list []T) {
	slices.SortFunc(list, func(a, b T) int { return cmp.Compare(a.path(), b.path()) })
}

func (c *checker) finish() CheckReport {
	sortByPath(c.report.Damaged)
	sortByPath(c.report.Repaired)
	sortByPath(c.report.Unmarked)
	sortByPath(c.report.States)
	c.report.Unmarked, c.report.Unreadable = slices.Compact(c.report.Unmarked), c.failures
	return c.report
}

func (c *checker) check(file inode, blob *handle) (DamagedFile, error) {
	found := DamagedFile{Name: nameOf(file.path), State: Healthy}
	var ranges []store.DamageError
	var err error
	if unsure := c.readConsistently(file.entry, blob, func() bool {
		ranges, err = c.store.Check(c.ctx, blob, func(stored int64) { file.meter.add(stored) })
		return err == nil && len(ranges) == 0
	}); unsure != nil {
		return found, unsure
	}
	if errors.Is(err, store.ErrNotBlob) || errors.Is(err, unix.EIO) && c.spares != nil {
		ranges, err = []store.DamageError{{Length: -1, Cause: err}}, nil
	}
	for _, r := range ranges {
		if found.Ranges = append(found.Ranges, Damage{r.Offset, r.Length, r.Cause.Error(), r.Repairable}); !r.Repairable {
			found.State = Lost
		} else if found.State == Healthy {
			found.State = Repairable
		}
	}
	if info, err := store.Probe(blob); err == nil && info.Unmarked() > 0 {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.report.Unmarked = append(c.report.Unmarked, UnmarkedFile{found.Name, info.Unmarked()})
	}
	return found, err
}

// record takes what check returned. A file that could not be checked has no state.
func (c *checker) record(found DamagedFile, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch c.report.Files++; {
	case found.State == Repaired:
		c.report.Repaired = append(c.report.Repaired, found)
	case found.State != Healthy:
		c.report.Damaged = append(c.report.Damaged, found)
	case err != nil:
		return
	default:
		c.report.Healthy++
	}
	if c.report.States != nil {
		c.report.States = append(c.report.States, FileState{found.Name, found.State})
	}
}

func (c *checker) salvage(file inode, dst, src *handle) error {
	found, err := c.check(file, src)
	defer func(err error) { c.record(found, err) }(err)
	if err != nil {
		return err
	}
	if found.State != Lost {
		return c.convert(unpacking, file.meter, dst, src)
	}
	salvaged, err := c.store.Salvage(c.ctx, src, sparseWriter{dst}, func(int64) {})
	if err != nil {
		return fmt.Errorf("nothing could be salvaged: %w", err)
	}
	found.Salvaged = &salvaged
	return errors.Join(dst.Truncate(salvaged.Size), dst.Sync(true))
}

// salvagedBefore accepts an intact file's earlier copy. That of a damaged one cannot be vouched for.
func (c *checker) salvagedBefore(file inode, dst, src *handle) error {
	found, err := c.check(file, src)
	if c.record(found, err); err != nil {
		return err
	}
	if found.State == Lost {
		return errDiffers
	}
	return c.matches(unpacking, file.meter, dst, src)
}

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
	j, err := newBackingJob(ctx, backing, observer, allFiles, store.Config{})
	if err != nil {
		return CheckReport{}, err
	}
	defer j.close()
	c := newChecker(j)
	if salvageTo == "" {
		c.checkAll()
		return c.finish(), ctx.Err()
	}
	defer c.rescuer.close()
	to := &copier{write: c.salvage, matches: c.salvagedBefore, survey: c.survey}
	to.addMore = func() { c.rebuildLost(to) }
	err = j.copyTree(salvageTo, to)
	return c.finish(), err
}

type checker struct {
	*job
	repairs bool
	spares  *spares
	rescuer rescuer
	audits  map[*domain]*audit
	// These are guarded by job.mu.
	verdicts map[bundleID]*verdict
	report   CheckReport
}

func newChecker(j *job) *checker {
	return &checker{job: j, verdicts: map[bundleID]*verdict{}, report: CheckReport{Damaged: []DamagedFile{}, Repaired: []DamagedFile{}, Unmarked: []UnmarkedFile{}}}
}

// survey deals with the archives, before any file.
func (c *checker) survey() inventory {
	found, bundles := c.surveyArchives()
	if before := c.audits; c.repairs && c.mendArchives() {
		found, bundles = c.surveyArchives()
		c.recordMended(before)
	}
	c.checkBundles(bundles, found.bytes)
	return found
}

func (c *checker) checkAll() {
	c.eachReadable(c.survey(), everyByte, func(file inode, blob *handle) error {
		found, err := c.checkAndRepair(file, blob)
		c.addLinkFault(&found, file.entry)
		c.record(found, err)
		return err
	}, func(file inode) error {
		found, err := c.checkBundled(file.entry)
		if !errors.Is(err, errChanged) {
			c.record(found, err)
		}
		return err
	})
}

func (n Name) path() string { return n.Path }

func sortByPath[T interface{ path() string }](list []T) {
	slices.SortFunc(list, func(a, b T) int { return cmp.Compare(a.path(), b.path()) })
}

func (c *checker) finish() CheckReport {
	c.reportBundles()
	c.reportAudits()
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

// recordOwn takes damage to what is not counted as a file, such as the archive's own.
func (c *checker) recordOwn(found DamagedFile) {
	if found.State != Healthy {
		c.record(found, nil)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.report.Files--
	}
}

// checkAny takes a handle that is not open for a bundled file.
func (c *checker) checkAny(file inode, blob *handle) (DamagedFile, error) {
	if file.isBundled() {
		return c.checkBundled(file.entry)
	}
	return c.check(file, blob)
}

func (c *checker) salvage(file inode, dst, src *handle) error {
	found, err := c.checkAny(file, src)
	defer func(err error) { c.record(found, err) }(err)
	switch {
	case err != nil:
		return err
	case found.State != Lost:
		return c.unpackFile(file, dst, src)
	case file.isBundled():
		salvaged, err := c.salvageBundled(file.entry, dst)
		if err != nil {
			return err
		}
		found.Salvaged = salvaged
		return errors.Join(dst.Truncate(salvaged.Size), dst.Sync(true))
	}
	salvaged, err := c.store.Salvage(c.ctx, src, sparseWriter{dst}, func(int64) {})
	if err != nil {
		return fmt.Errorf("%w: %w", errNothingSalvaged, err)
	}
	found.Salvaged = &salvaged
	return errors.Join(dst.Truncate(salvaged.Size), dst.Sync(true))
}

// salvagedBefore accepts an intact file's earlier copy. That of a damaged one cannot be vouched for.
func (c *checker) salvagedBefore(file inode, dst, src *handle) error {
	found, err := c.checkAny(file, src)
	if c.record(found, err); err != nil {
		return err
	}
	if found.State == Lost {
		return errDiffers
	}
	return c.isUnpacked(file, dst, src)
}

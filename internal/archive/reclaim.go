package archive

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/catalogue"
)

// Survey is what one version of the catalogue needs.
type Survey struct {
	Sequence uint64
	Bundles  []bundle.Info
	// Live has each bundle's needed ranges, sorted and disjoint.
	Live map[uint64][]bundle.Range
	// Orphans are the inodes that have gone, and left records of runs.
	Orphans []uint64
}

// Survey reads every record, whether or not a marker leads to it. No change may run beside it in this process.
// It fails if any record is damaged, since that may be the only one to need a bundle.
func (a *Archive) Survey(ctx context.Context) (Survey, error) {
	s := surveyor{Survey: Survey{Sequence: a.Sequence(), Live: map[uint64][]bundle.Range{}}, joined: map[uint64]int{}}
	spilled := map[uint64]bool{}
	for record, err := range a.catalogue.Scan(entryPrefix, after(inodePrefix)) {
		var e Entry
		if err == nil {
			e, _, err = decodeEntry(record.Value)
		}
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return Survey{}, err
		}
		if e.spilled {
			spilled[e.ID] = true
		}
		for r, err := range a.Content(&e.Inode).Runs(0) {
			if err != nil {
				return Survey{}, err
			}
			s.add(r)
		}
	}
	for record, err := range a.catalogue.Scan(runsPrefix, after(runsPrefix)) {
		if id, _ := numberIn(record.Key); err != nil {
			return Survey{}, err
		} else if !spilled[id] {
			s.Orphans, spilled[id] = append(s.Orphans, id), true
		}
	}
	for number, ranges := range s.Live {
		s.Live[number] = join(ranges)
	}
	var err error
	s.Bundles, err = a.Bundles()
	return s.Survey, err
}

type surveyor struct {
	Survey
	joined map[uint64]int // how many ranges each bundle had when they were last joined
}

func (s *surveyor) add(r bundle.Run) {
	ranges := append(s.Live[r.Bundle], bundle.Range{Offset: r.Offset, Length: r.Length})
	if len(ranges) > 2*s.joined[r.Bundle]+1024 {
		ranges = join(ranges)
		s.joined[r.Bundle] = len(ranges)
	}
	s.Live[r.Bundle] = ranges
}

func join(ranges []bundle.Range) []bundle.Range {
	slices.SortFunc(ranges, func(a, b bundle.Range) int { return cmp.Compare(a.Offset, b.Offset) })
	joined := ranges[:1]
	for _, r := range ranges[1:] {
		if last := &joined[len(joined)-1]; r.Offset <= last.Offset+last.Length {
			last.Length = max(last.Length, r.Offset+r.Length-last.Offset)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

// reclaim passes over what deleted files still use. The next run takes it.
func (a *Archive) reclaim(step Step) error {
	if step.Sequence < a.lastAdded {
		return ErrOutdated
	}
	usedBundles, usedInodes := map[uint64]bool{}, map[uint64]bool{}
	for _, e := range a.Host.InUse() {
		usedInodes[e.ID] = true
		for r, err := range a.Content(&e.Inode).Runs(0) {
			if err != nil {
				return err
			}
			usedBundles[r.Bundle] = true
		}
	}
	b := a.newBatch()
	var former []bundle.Info
	for i, info := range slices.Concat(step.Drop, step.Bundles) {
		old, err := a.Bundle(info.Number)
		if isDropped := i < len(step.Drop); err != nil {
			return err
		} else if usedBundles[info.Number] {
			continue
		} else if isDropped {
			b.set(numbered(bundlePrefix, info.Number), nil)
		} else if _, err := a.statCurrent(a.name + "/" + info.Name()); err != nil || old.Tag == info.Tag {
			return errors.Join(err, ErrOutdated)
		} else {
			b.set(numbered(bundlePrefix, info.Number), encodeBundle(info))
		}
		former = append(former, old)
	}
	for _, id := range step.Orphans {
		if !usedInodes[id] {
			b.fail(a.dropRuns(id))
		}
	}
	err := b.commit()
	if a.lastReclaimed = a.Sequence(); err != nil {
		return err
	}
	for _, old := range former {
		a.bundles.Forget(old.Number)
		err = errors.Join(err, unlessGone(a.dir.Unlink(old.Name())))
	}
	return err
}

// StraySuffix is given to a bundle that the catalogue lacks, and that no job is known to have left.
const StraySuffix = ".stray"

// sweepBundles deletes the bundles that the catalogue lacks if they are a job's, and otherwise sets them aside.
func (a *Archive) sweepBundles(areLeftovers bool) error {
	known, err := a.Bundles()
	names, listErr := a.dir.Names()
	if err := errors.Join(err, listErr, a.syncNames()); err != nil {
		return err
	}
	needed := map[string]bool{}
	for _, info := range known {
		needed[info.Name()] = true
	}
	for _, name := range names {
		switch _, _, isBundle := bundle.ParseName(name); {
		case !isBundle || needed[name]:
		case areLeftovers:
			err = errors.Join(err, unlessGone(a.dir.Unlink(name)))
		default:
			err = errors.Join(err, a.dir.Rename(name, a.dir, name+StraySuffix, 0))
		}
	}
	return errors.Join(err, a.syncOpenDir(a.dir))
}

// CheckCatalogue reads both copies of the catalogue and of the edits.
func (a *Archive) CheckCatalogue() []catalogue.Fault { return a.catalogue.Check() }

// ForgetBundle closes a bundle that this process has read, so that another can delete it at once.
func (a *Archive) ForgetBundle(number uint64) { a.bundles.Forget(number) }

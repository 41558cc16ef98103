package tree

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"lz78fs/internal/archive/bundle"
	"lz78fs/store"
)

// verdict is what a check, and perhaps a repair, has made of one bundle.
type verdict struct {
	judging sync.Once
	// info is zero if the catalogue lacks it.
	info bundle.Info
	// found has its damage, by offsets in the bundle.
	found DamagedFile
	err   error
	// isAnother says that its file is a blob of another size, whose bytes are of no use.
	isAnother bool
	// isHit says, under job.mu, which of that damage has been reported by a user's path.
	isHit []bool
}

// checkBundles comes before the files that lie in them are checked, and announces the job's total.
func (c *checker) checkBundles(bundles map[bundleID]bundle.Info, otherBytes int64) {
	for _, info := range bundles {
		otherBytes += info.Stored
	}
	c.announce(otherBytes)
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0) + 1)
	for _, id := range slices.SortedFunc(maps.Keys(bundles), func(a, b bundleID) int { return cmp.Compare(a.number, b.number) }) {
		group.Go(func() error {
			m := &meter{observer: c.observer, share: bundles[id].Stored}
			c.verdictOn(id, m)
			m.reach(1)
			return nil
		})
	}
	_ = group.Wait() // each verdict has its own failure
}

func (c *checker) verdictOn(id bundleID, m *meter) *verdict {
	c.mu.Lock()
	v := c.verdicts[id]
	if v == nil {
		v = new(verdict)
		c.verdicts[id] = v
	}
	c.mu.Unlock()
	v.judging.Do(func() {
		if v.err = c.ctx.Err(); v.err == nil {
			v.err = id.domain.retry(func() error {
				return c.checkBundle(id, m, v)
			})
		}
		if v.err == nil && v.found.State == Lost && c.spares != nil {
			v.found = c.fetchBundle(id, v.info, v.found)
		}
		v.isHit = make([]bool, len(v.found.Ranges))
	})
	return v
}

func (c *checker) checkBundle(id bundleID, m *meter, v *verdict) error {
	info, e, blob, err := c.openBundle(id)
	if v.info = info; errors.Is(err, errBundleMissing) && !id.domain.isDissolved() {
		v.found = wholly(e.path, Lost, err)
		return nil
	} else if err != nil {
		return err
	}
	defer blob.Close()
	v.found, err = c.checkAndRepair(inode{entry: e, paths: []string{e.path}, meter: m}, blob)
	probed, probeErr := store.Probe(blob)
	if v.isAnother = err == nil && probeErr == nil && probed.Size() != info.Size; v.isAnother {
		v.found = wholly(e.path, Lost, fmt.Errorf("its plain size is %d, and should be %d", probed.Size(), info.Size))
	}
	return err
}

// wholly is a file that is damaged from end to end.
func wholly(path string, state State, cause error) DamagedFile {
	return DamagedFile{Name: nameOf(path), State: state, Ranges: []Damage{{Length: -1, Cause: cause.Error(), Repairable: state != Lost}}}
}

// checkBundled finds the bytes of a file that lie in the damage of its bundles.
func (c *checker) checkBundled(file entry) (DamagedFile, error) {
	found := DamagedFile{Name: nameOf(file.path), State: Healthy}
	err := file.eachRun(func(run bundle.Run) error {
		v := c.verdictOn(bundleID{file.domain, run.Bundle}, new(meter))
		switch {
		case v.err != nil && file.domain.isDissolved(), v.info.Number == 0 && file.domain.hasMovedOn(file.version, v.err):
			return errChanged
		case v.info.Number == 0 && c.ctx.Err() == nil:
			found.add(Damage{run.At, run.Length, v.err.Error(), false}, Lost)
		case v.err != nil:
			return fmt.Errorf("bundle %s: %w", v.info.Name(), v.err)
		case run.Offset+run.Length > v.info.Size && v.found.State != Lost:
			found.add(Damage{run.At, run.Length, "they lie outside the bundle " + v.info.Name(), false}, Lost)
		default:
			c.addHits(&found, run, v)
		}
		return nil
	})
	c.addLinkFault(&found, file)
	return found, cmp.Or(contentOf(file).Close(), err)
}

func (c *checker) addHits(found *DamagedFile, run bundle.Run, v *verdict) {
	for i, d := range v.found.Ranges {
		start, end := run.Offset, run.Offset+run.Length
		if d.Length >= 0 {
			start, end = max(start, d.Offset), min(end, d.Offset+d.Length)
		}
		if start < end {
			found.add(Damage{run.At + start - run.Offset, end - start, "bundle " + v.info.Name() + ": " + d.Cause, d.Repairable}, v.stateOf(d))
			c.mu.Lock()
			v.isHit[i] = true
			c.mu.Unlock()
		}
	}
}

func (v *verdict) stateOf(d Damage) State {
	if v.found.State == Lost && d.Repairable {
		return Repairable
	}
	return v.found.State
}

// add joins adjacent damage of one cause, and leaves the file in the worst of its states.
func (f *DamagedFile) add(d Damage, state State) {
	if n := len(f.Ranges) - 1; n >= 0 && f.Ranges[n].Cause == d.Cause && f.Ranges[n].Repairable == d.Repairable && f.Ranges[n].Offset+f.Ranges[n].Length == d.Offset {
		f.Ranges[n].Length += d.Length
	} else {
		f.Ranges = append(f.Ranges, d)
	}
	worsening := []State{Healthy, Repaired, Repairable, Lost}
	f.State = worsening[max(slices.Index(worsening, f.State), slices.Index(worsening, state))]
}

// reportBundles names by the bundle's own path the damage that has hit no file.
func (c *checker) reportBundles() {
	for id, v := range c.verdicts {
		if v.info.Number == 0 || id.domain.isDissolved() {
			continue
		}
		path := id.domain.ownPath(v.info.Name())
		rest := DamagedFile{Name: nameOf(path), State: Healthy}
		for i, d := range v.found.Ranges {
			if !v.isHit[i] {
				rest.add(d, v.stateOf(d))
			}
		}
		if errors.Is(v.err, store.ErrStale) {
			c.observer.Noted(c.source.Show(path), "passed over: it is being rewritten too fast to read")
		} else {
			c.fail(path, v.err)
		}
		c.recordOwn(rest)
	}
}

package tree

import (
	"cmp"
	"errors"
	"maps"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"lz78fs/internal/backing"
)

// bundleQueue has the bundles that the job's files need. It is true for one that holds a file which is too recent.
type bundleQueue map[bundleID]bool

// survey takes the inventory, and announces a total that includes the bundles.
func (r *recompressor) survey() (inventory, bundleQueue) {
	queue := bundleQueue{}
	found := r.takeInventory(func(file entry) {
		eachBundleOf(file, func(id bundleID) { queue[id] = queue[id] || r.isRecent(inode{entry: file}) })
	})
	total := found.bytes
	for id := range queue {
		total += id.stored()
	}
	r.announce(total)
	return found, queue
}

func (id bundleID) stored() int64 {
	info, _ := id.domain.Bundle(id.number) // opening it meets the failure
	return info.Stored
}

// recompressBundles needs no daemon, since nothing else writes to a bundle, and its readers follow a rewrite.
func (r *offlineRun) recompressBundles(queue bundleQueue) {
	var group errgroup.Group
	group.SetLimit(min(runtime.GOMAXPROCS(0), maxLargeFiles))
	for _, id := range slices.SortedFunc(maps.Keys(queue), func(a, b bundleID) int { return cmp.Compare(a.number, b.number) }) {
		group.Go(func() error {
			m := &meter{observer: r.observer, share: id.stored()}
			if queue[id] {
				r.tooRecent.Add(1)
			} else if r.ctx.Err() == nil {
				r.recompressBundle(id, m)
			}
			m.reach(1)
			return nil
		})
	}
	_ = group.Wait() // failures went to r.fail
}

func (r *offlineRun) recompressBundle(id bundleID, m *meter) {
	info, e, blob, err := r.openBundle(id)
	if err == nil {
		blob.Close()
		err = r.recompress(inode{entry: e, paths: []string{e.path}, meter: m})
	}
	switch {
	case r.Live != nil && (isMissing(err) || info.Number == 0): // it has been reclaimed meanwhile
	case r.Live != nil && errors.Is(err, backing.ErrLocked):
		r.inUse.Add(1)
	default:
		r.fail(cmp.Or(e.path, id.domain.ownPath(".")), err)
	}
}

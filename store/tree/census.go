package tree

import (
	"lz78fs/store"
)

// census is what an in-place job learns before it changes anything.
type census struct {
	// These count the files with content that the job has not converted.
	plain, blobs, classic int64
	firstEncoded          string
	resumed               bool
	spaceNeed             spaceNeed
}

// survey leaves the spaceNeed at zero if space is nil.
func (r *replacer) survey(space spaceFunc) (inventory, census) {
	c := census{resumed: len(r.done) > 0}
	look := func(e entry) {
		if r.done[e.path] && !r.undoing || r.source.IsEmpty(e.path, e.stat.Size) {
			return
		}
		// What cannot be read is left for the conversion to report.
		if f, err := r.openAndStat(&e); err == nil {
			defer f.Close()
			c.count(r, e, f, space)
		}
	}
	found := r.takeInventory(look)
	for _, paths := range found.links {
		if len(paths) == 1 {
			continue
		}
		// The inventory saw only the first of the files that share a number.
		for _, file := range r.tellApart(paths, firstBlock)[1:] {
			if file.isRegular() {
				look(file.entry)
			}
		}
	}
	return found, c
}

func (c *census) count(r *replacer, e entry, f *handle, space spaceFunc) {
	head, err := readHead(f)
	switch {
	case err != nil:
		return
	case store.IsBlob(head):
		c.blobs++
	case store.LooksEncoded(head):
		c.classic++
	default:
		c.plain++
	}
	if c.firstEncoded == "" && store.LooksEncoded(head) {
		c.firstEncoded = e.path
	}
	// A file without blocks may lie in its inode, and so may its successor.
	if space != nil && e.diskBytes() > 0 && r.plan.wants(head, r.stageOf(e.path)) {
		if after, err := space(r.job, e, f); err == nil {
			c.spaceNeed.add(e.diskBytes(), after)
		}
	}
}

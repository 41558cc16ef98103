package bundle

import (
	"context"
	"fmt"
	"slices"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// blockSize is the least that a smaller file would save on most filesystems.
const blockSize = 4096

// IsWorthCompacting takes the number of a bundle's bytes that are still needed. It weighs the others against
// the stored size, since they might be just those that did not compress.
func IsWorthCompacting(info Info, live int64) bool {
	unneeded := info.Live - live
	return unneeded > blockSize && unneeded >= info.Stored/10
}

// Compact writes a bundle again under a new Tag, with zeros in place of all but the live ranges, which are sorted and disjoint.
// The new file is synced and read back, and the old one stays. If Compact fails, it leaves nothing.
func Compact(ctx context.Context, dir backing.File, s *store.Store, old Info, live []Range) (Info, error) {
	source, err := openBlob(dir, s, old, store.FileOptions{})
	if err != nil {
		return Info{}, unreadable(old.Name(), err)
	}
	defer source.close()
	c := compaction{source: source, old: old}
	if err := c.plan(live); err != nil {
		return Info{}, unreadable(old.Name(), err)
	}
	d, err := newDraft(ctx, dir, s, c.policy, old.Number)
	if err != nil {
		return Info{}, err
	}
	if err := c.copyLive(ctx, d); err != nil {
		d.discard()
		return Info{}, err
	}
	info, err := finish(d, c.trailer, c.policy.ChunkSize)
	if err != nil {
		return Info{}, err
	}
	if err := syncNames(dir); err != nil {
		_ = dir.Unlink(info.Name()) // or else the next run reclaims it
		return Info{}, err
	}
	return info, nil
}

type compaction struct {
	source  blobFile
	old     Info
	policy  store.Policy
	live    []Range // no two are adjacent
	trailer trailer
}

// plan does without what is damaged in the trailer, which no file needs.
func (c *compaction) plan(live []Range) (err error) {
	if c.policy, err = policyOf(c.source.file); err != nil {
		return err
	}
	c.trailer.number = c.old.Number
	f, err := readFooter(c.source)
	switch {
	case isDamage(err):
		return c.setLive(live, min(c.old.Size, MaxContent))
	case err != nil:
		return err
	case f.number != c.old.Number:
		return fmt.Errorf("its footer has the number %d", f.number)
	}
	if err := c.setLive(live, f.piecesEnd); err != nil {
		return err
	}
	if err := c.filterTable(f); err != nil && !isDamage(err) {
		return err
	}
	if err := c.filterList(f); !isDamage(err) {
		return err
	}
	return nil
}

func policyOf(blob store.Backing) (store.Policy, error) {
	own, err := store.Goal{}.Plan(blob)
	if err != nil {
		return store.Policy{}, err
	}
	// A plan names the blob's codec only if its goal is not met.
	unmet, err := store.Goal{ChunkSize: own.ChunkSize / 2}.Plan(blob)
	if own.Codec = unmet.Codec; own.ChunkSize == 0 || own.Validate() != nil {
		own.ChunkSize = defaultChunkSize
	}
	return own.Policy, err
}

func (c *compaction) setLive(live []Range, piecesEnd int64) error {
	t := &c.trailer
	for _, r := range live {
		switch {
		case r.Offset < t.piecesEnd || r.Length < 0 || r.Length > piecesEnd-r.Offset:
			return fmt.Errorf("%d live bytes at offset %d are out of order, or outside its pieces", r.Length, r.Offset)
		case r.Length == 0:
			continue
		case r.Offset == t.piecesEnd && len(c.live) > 0:
			c.live[len(c.live)-1].Length += r.Length
		default:
			c.live = append(c.live, r)
		}
		t.piecesEnd, t.live = r.end(), t.live+r.Length
	}
	return nil
}

func (c *compaction) isLive(r Range) bool {
	i, _ := slices.BinarySearchFunc(c.live, r.end(), func(live Range, end int64) int { return int(live.end() - end) })
	return i < len(c.live) && c.live[i].Offset <= r.Offset
}

func (c *compaction) filterTable(f footer) error {
	pieces, err := readTable(c.source, f)
	var table tableEncoder
	for _, p := range pieces {
		if c.isLive(p.Range) {
			table.add(p)
		}
	}
	c.trailer.table = table.encoded
	return err
}

func (c *compaction) filterList(f footer) error {
	list := newListEncoder(f.number)
	for h, err := range readList(c.source, f) {
		if err != nil {
			return err
		}
		// Without its neighbours an entry may take more room, but it must stay readable.
		if c.isIntact(h) {
			if list.add(h); len(list.encoded) > maxListLength {
				break
			}
			c.trailer.list = list.encoded
		}
	}
	return nil
}

// isIntact reports whether a file has bytes in this bundle, all of them live. Any other may have been deleted, and so loses its name.
func (c *compaction) isIntact(h Holding) (hasBytes bool) {
	for _, r := range h.Runs {
		if r.Bundle != c.old.Number {
			continue
		}
		if !c.isLive(Range{r.Offset, r.Length}) {
			return false
		}
		hasBytes = true
	}
	return hasBytes
}

// copyLive writes whole chunks, which the store encodes in the background. It reads no byte that is not live.
func (c *compaction) copyLive(ctx context.Context, d *draft) error {
	buffer, reader := make([]byte, c.policy.ChunkSize), c.source.NewReader()
	live := c.live
	for start := int64(0); len(live) > 0; start += int64(len(buffer)) {
		if err := ctx.Err(); err != nil {
			return err
		}
		chunk := buffer[:min(int64(len(buffer)), c.trailer.piecesEnd-start)]
		end := start + int64(len(chunk))
		if live[0].Offset >= end {
			continue
		}
		clear(chunk)
		for len(live) > 0 && live[0].Offset < end {
			from, to := max(live[0].Offset, start), min(live[0].end(), end)
			if _, err := reader.ReadAt(chunk[from-start:to-start], from); err != nil {
				return unreadable(c.old.Name(), err)
			}
			if live[0].end() > end {
				break
			}
			live = live[1:]
		}
		if err := d.writeAt(chunk, start); err != nil {
			return err
		}
	}
	return nil
}

package archive

import (
	"fmt"
	"io"
	"iter"
	"math"

	"lz78fs/internal/archive/bundle"
)

// Content reads an archived regular file as it was when its inode was looked up. It is safe for concurrent use.
type Content struct {
	archive *Archive
	inode   *Inode
}

// Content keeps n, which must not change afterwards.
func (a *Archive) Content(n *Inode) Content { return Content{a, n} }

// Size is the plain size.
func (c Content) Size() int64 { return c.inode.Size }

// Runs gives the runs from the first that ends after from, cut off at the size.
func (c Content) Runs(from int64) iter.Seq2[bundle.Run, error] {
	return func(yield func(bundle.Run, error) bool) {
		reached := int64(0)
		yieldAll := func(runs []bundle.Run) bool {
			for _, r := range runs {
				if r.At < reached {
					yield(r, fmt.Errorf("%w: a file's runs overlap", ErrDamaged))
					return false
				}
				reached, r.Length = r.At+r.Length, min(r.Length, c.Size()-r.At)
				if r.Length <= 0 || r.At+r.Length > from && !yield(r, nil) {
					return false
				}
			}
			return true
		}
		if !c.inode.spilled {
			yieldAll(c.inode.runs)
			return
		}
		for record, err := range c.archive.catalogue.Scan(runsKey(c.inode.ID, from+1), runsKey(c.inode.ID, math.MaxInt64)) {
			var runs []bundle.Run
			if err == nil {
				runs, err = decodeRuns(record.Value)
			}
			if err != nil {
				yield(bundle.Run{}, err)
				return
			} else if !yieldAll(runs) || record.Key == runsKey(c.inode.ID, maxSize+1) {
				return
			}
		}
		// Without the record that ends them, missing runs would pass for a hole.
		yield(bundle.Run{}, fmt.Errorf("%w: a file's runs are missing", ErrDamaged))
	}
}

func decodeRuns(value []byte) ([]bundle.Run, error) {
	d := decoder{rest: value}
	runs := d.runs(runsPerRecord, 0)
	return runs, d.err("a file's runs")
}

// ReadAt implements io.ReaderAt.
func (c Content) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 || offset >= c.Size() {
		return 0, io.EOF
	}
	done, end := offset, offset+min(int64(len(p)), c.Size()-offset)
	for r, err := range c.Runs(offset) {
		if err != nil {
			return 0, err
		} else if r.At >= end {
			break
		}
		start, stop := max(r.At, offset), min(r.At+r.Length, end)
		clear(p[done-offset : start-offset])
		if err := c.archive.bundles.ReadAt(r.Bundle, p[start-offset:stop-offset], r.Offset+start-r.At); err != nil {
			return 0, fmt.Errorf("at offset %d: %w", start, err)
		}
		if done = stop; done == end {
			break
		}
	}
	clear(p[done-offset : end-offset])
	if n := int(end - offset); n < len(p) {
		return n, io.EOF
	}
	return len(p), nil
}

// NextData returns the first offset at or after from that is in no hole, or the size and false.
func (c Content) NextData(from int64) (int64, bool, error) {
	for r, err := range c.Runs(from) {
		return max(r.At, from), err == nil, err
	}
	return c.Size(), false, nil
}

// NextHole returns the first offset at or after from that is in a hole, or the size.
func (c Content) NextHole(from int64) (int64, error) {
	for r, err := range c.Runs(from) {
		if err != nil || r.At > from {
			return from, err
		}
		from = r.At + r.Length
	}
	return min(from, c.Size()), nil
}

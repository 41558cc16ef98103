package tree

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// spaceFunc gives the disk space that a file will take once it is converted.
type spaceFunc func(j *job, e entry, f *handle) (int64, error)

// spaceNeed sums up what the files to convert take before and after.
type spaceNeed struct {
	growth, shrinkage            int64
	smallestBefore, largestAfter int64
	files                        int
}

func (d *spaceNeed) add(before, after int64) {
	d.growth += max(after-before, 0)
	d.shrinkage += max(before-after, 0)
	d.largestAfter = max(d.largestAfter, after)
	if d.files++; d.files == 1 || before < d.smallestBefore {
		d.smallestBefore = before
	}
}

// least is the free space without which no order of the files will do. Each is there twice for a moment, the last one too.
func (d spaceNeed) least() int64 { return max(d.growth+d.smallestBefore, d.largestAfter) - d.shrinkage }

// checkRoom refuses a job that cannot fit. One that may, goes ahead.
func (r *replacer) checkRoom(guess spaceNeed) error {
	free, known := r.source.Dir.FreeSpace()
	if !known || guess.least() <= free {
		return nil
	}
	needed := guess.least()
	if r.plan.measureSpace != nil {
		r.observer.Noted(r.source.Name(), "it may not fit, so every file is measured first")
		_, c := r.survey(r.plan.measureSpace)
		if needed = c.spaceNeed.least(); needed <= free || r.ctx.Err() != nil {
			return r.ctx.Err()
		}
	}
	err := fmt.Errorf("%s: %w: this takes at least %s more and %s are free, so nothing was changed",
		r.source.Name(), unix.ENOSPC, formatSize(needed), formatSize(free))
	if r.work != nil {
		return fmt.Errorf("%w; %w", err, r.work.unfinished())
	}
	return fmt.Errorf("%w; make room, or give a destination on another disk", err)
}

func formatSize(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

// chunkSpace reads only the index, so it counts the blocks of zeros within chunks, which will be holes.
func chunkSpace(j *job, _ entry, f *handle) (int64, error) {
	d, err := store.Describe(f)
	var bytes int64
	for _, use := range d.Codecs {
		bytes += use.PlainBytes
	}
	return backing.RoundUp(bytes, j.unit), err
}

// plainSpace decodes the file.
func plainSpace(j *job, _ entry, f *handle) (int64, error) {
	plain, err := asBlob(j, f)
	if err != nil {
		return 0, err
	}
	var counter byteCounter
	err = errors.Join(j.transfer(new(meter), sparseWriter{&counter}, plain), plain.Close())
	return backing.RoundUp(int64(counter), j.unit), err
}

type byteCounter int64

func (c *byteCounter) WriteAt(p []byte, _ int64) (int, error) {
	*c += byteCounter(len(p))
	return len(p), nil
}

// convertAll gives the files that met a full disk more attempts: alone, and after the others have made room.
func (j *job) convertAll(found inventory, how comparison, convert func(inode) error) {
	var mu sync.Mutex
	var waiting []inode
	attempt := func(file inode) error {
		if file.err = convert(file); !backing.IsFull(file.err) {
			return file.err
		}
		mu.Lock()
		defer mu.Unlock()
		waiting = append(waiting, file)
		return nil
	}
	j.each(found, how, nil, attempt)
	for tried := []inode(nil); len(waiting) != len(tried) && j.ctx.Err() == nil; {
		tried, waiting = waiting, nil
		slices.SortFunc(tried, func(a, b inode) int { return cmp.Compare(j.retryOrder(a), j.retryOrder(b)) })
		for _, file := range tried {
			j.fail(file.path, attempt(file))
		}
	}
	for _, file := range waiting {
		j.fail(file.path, file.err)
	}
}

// retryOrder puts small files first, as they need the least room, but last those too small to give any back.
func (j *job) retryOrder(file inode) int64 {
	if file.stat.Size <= j.unit {
		return math.MaxInt64
	}
	return file.stat.Size
}

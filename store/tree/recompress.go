package tree

import (
	"context"
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// ErrInUse is a Rewriter's answer for a file that a writer has, or has taken.
var ErrInUse = backing.ErrInUse

// Rewriter has a live mount store the file at a path of the job as the goal says, unless its
// modification time is no longer modTime. It reports whether that took any change.
type Rewriter func(ctx context.Context, path string, modTime time.Time, progress func(fraction float64)) (bool, error)

// Recompression says which files to store anew, and how.
type Recompression struct {
	store.Goal
	// Before, unless it is zero, leaves alone the files modified since.
	Before time.Time
	// MinSize leaves alone the files of a smaller plain size.
	MinSize int64
	// Live is set if the backing directory is mounted. The job itself then changes only an archive's bundles.
	Live Rewriter
}

// RecompressReport is the result of RecompressAs. Its paths are relative to the directory.
type RecompressReport struct {
	Recompressed int64 `json:"recompressed"`
	Unchanged    int64 `json:"unchanged"`
	TooRecent    int64 `json:"too_recent"`
	TooSmall     int64 `json:"too_small"`
	InUse        int64 `json:"in_use"`
	// Before and After are the disk space of the recompressed files.
	Before int64     `json:"stored_bytes_before"`
	After  int64     `json:"stored_bytes_after"`
	Failed []Failure `json:"failed"`
}

// Summary leaves out the files that were too recent, too small or in use.
func (r RecompressReport) Summary() Summary {
	return Summary{r.Recompressed, r.Unchanged, int64(len(r.Failed)), r.Before, r.After}
}

// Recompress drops the waste of every file of a backing directory, and turns classic
// files into blobs. With a nil codec or a zero chunk size, each file keeps its own.
func Recompress(ctx context.Context, backing string, codec *store.Codec, chunkSize int, observer Observer) (Summary, error) {
	report, err := RecompressAs(ctx, backing, Recompression{Goal: store.Goal{Codec: codec, ChunkSize: chunkSize}}, observer)
	return report.Summary(), err
}

// RecompressAs passes over the files that are as asked already.
func RecompressAs(ctx context.Context, dir string, how Recompression, observer Observer) (RecompressReport, error) {
	var config store.Config
	if how.Live == nil {
		config.Workers = 2 * runtime.GOMAXPROCS(0) // a rewrite encodes on half of them
	}
	j, err := newBackingJob(ctx, dir, observer, allFiles, config)
	if err != nil {
		return RecompressReport{}, err
	}
	defer j.close()
	r := recompressor{job: j, Recompression: how}
	if how.Live == nil {
		err = r.runOffline()
	} else {
		found, bundles := r.survey()
		j.each(found, firstBlock, nil, r.rewriteLive)
		r.newOfflineRun().recompressBundles(bundles)
		err = ctx.Err()
	}
	s := j.summary()
	j.warnOfSeals(s.After)
	return RecompressReport{s.Converted, s.Skipped, r.tooRecent.Load(), r.tooSmall.Load(), r.inUse.Load(), s.Before, s.After, j.failures}, err
}

type recompressor struct {
	*job
	Recompression
	tooRecent, tooSmall, inUse atomic.Int64
}

func (r *recompressor) isRecent(file inode) bool {
	isBundle := file.stored != "" && file.archived == nil // it is as old as the files in it
	return !r.Before.IsZero() && !isBundle && file.modTime().After(r.Before)
}

func (r *recompressor) isTooRecent(file inode) bool {
	recent := r.isRecent(file)
	if recent {
		r.tooRecent.Add(1)
	}
	return recent
}

// isTooSmall is false for a file whose size cannot be read, so that its fault is reported.
func (r *recompressor) isTooSmall(blob *handle) bool {
	if r.MinSize == 0 {
		return false
	}
	defer withoutReadAhead(blob)()
	info, err := store.Probe(blob)
	small := err == nil && info.Size() < r.MinSize
	if small {
		r.tooSmall.Add(1)
	}
	return small
}

// withoutReadAhead is for reading only the header.
func withoutReadAhead(blob *handle) (restore func()) {
	// Both are hints.
	_ = unix.Fadvise(blob.Descriptor(), 0, 0, unix.FADV_RANDOM)
	return func() { _ = unix.Fadvise(blob.Descriptor(), 0, 0, unix.FADV_NORMAL) }
}

func (r *recompressor) plan(blob *handle) (store.Plan, error) {
	defer withoutReadAhead(blob)()
	return r.Plan(blob)
}

// rewriteLive leaves to the daemon what it cannot judge from here: a writer may be at work.
func (r *recompressor) rewriteLive(file inode) error {
	if !file.isRegular() || file.isBundled() || r.isTooRecent(file) {
		return nil
	}
	plan, passOver := r.lookAt(&file)
	if passOver {
		return nil
	}
	if file.archived != nil {
		r.noteOnce(file.path, "passed over while it is mounted: an archived file with several names that has been changed; other such files are not named")
		return nil
	}
	rewritten, err := r.askDaemon(file)
	switch {
	case errors.Is(err, ErrInUse):
		r.inUse.Add(1)
	case errors.Is(err, os.ErrNotExist): // it is no longer a file of this tree
	case err != nil:
		return err
	case rewritten:
		r.countRewritten(file, plan)
	default:
		r.skipped.Add(1)
	}
	return nil
}

func (r *recompressor) countRewritten(file inode, plan store.Plan) {
	root, name := r.home(file.entry)
	after, _ := root.StatCurrent(name) // a file that has gone takes no space
	r.count(file.entry, entry{stat: after})
	r.seals.add(plan.Parity, after.Size, r.unit)
}

// lookAt counts a file that needs no rewrite. What it cannot read is left for the rewrite to report.
func (r *recompressor) lookAt(file *inode) (plan store.Plan, passOver bool) {
	f, err := r.openAndStat(&file.entry)
	if err != nil {
		return plan, false
	}
	defer f.Close()
	if r.isTooRecent(*file) || r.isTooSmall(f) {
		return plan, true
	}
	plan, err = r.plan(f)
	if passOver = err == nil && plan.Met && file.stat.Size > 0; passOver {
		r.skipped.Add(1)
	}
	return plan, passOver
}

// askDaemon asks again if a share has moved the file's time, which the daemon takes for a writer's doing.
func (r *recompressor) askDaemon(file inode) (bool, error) {
	for looks := 1; ; looks++ {
		rewritten, err := r.Live(r.ctx, file.path, file.modTime(), file.meter.reach)
		if !errors.Is(err, ErrInUse) || !r.source.Dir.MovesTimesLate() || looks == maxAttempts {
			return rewritten, err
		}
		asked := file.stat
		file.stat, _ = r.source.StatCurrent(file.path) // the next request fails too
		if file.stat.Mtim == asked.Mtim || file.stat.Size != asked.Size || r.isRecent(file) {
			return rewritten, err
		}
	}
}

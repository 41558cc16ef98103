package tree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// archiveSession is a job's hold on the archive at the top of its source. It takes steps itself, or has a daemon take them.
type archiveSession struct {
	*job
	// archive is nil while there is none.
	archive *archive.Archive
	live    func(archive.Step) ([]error, error)
	// liveItems is how many items a daemon's step has room for.
	liveItems int
	reclaimed int64
}

func (s *archiveSession) archiveOptions(writable bool) archive.Options {
	return archive.Options{Store: s.store, Writable: writable && s.live == nil, Healed: func(bundle string, _ *store.DamageError) {
		s.noteOnce(s.archive.Name()+"/"+bundle, "the bundle "+bundle+" was read by its parity; lz78fs check --repair mends it")
	}}
}

// named puts the top before a failure, and joined ones on one line.
func (s *archiveSession) named(err error) error {
	if err == nil {
		return nil
	} else if _, isJoined := err.(interface{ Unwrap() []error }); isJoined {
		err = oneLine{err}
	}
	return fmt.Errorf("%s: %w", s.source.Name(), err)
}

type oneLine struct{ error }

func (e oneLine) Error() string { return strings.ReplaceAll(e.error.Error(), "\n", "; ") }
func (e oneLine) Unwrap() error { return e.error }

func (s *archiveSession) openArchive(writable bool) (err error) {
	s.archive, err = openArchiveIn(s.source.Dir, s.archiveOptions(writable))
	return s.named(err)
}

func (s *archiveSession) startArchive() (err error) {
	if s.live == nil {
		s.archive, err = archive.Create(s.source.Dir, s.archiveOptions(true))
		return s.named(err)
	}
	if _, err := s.take(archive.Step{Action: archive.Start}); err != nil {
		return err
	} else if err := s.openArchive(false); err != nil || s.archive != nil {
		return err
	}
	return s.named(errors.New("the archive that the daemon has made cannot be found"))
}

func (s *archiveSession) closeArchive() error {
	a := s.archive
	s.archive = nil
	return s.named(a.Close())
}

func (s *archiveSession) take(step archive.Step) (results []error, err error) {
	if s.live == nil {
		results, err = s.archive.Take(step)
	} else if results, err = s.live(step); err == nil && len(results) != len(step.Items)+len(step.Restores)+len(step.Paths) {
		err = errors.New("the daemon's answer does not fit the request")
	}
	return results, s.named(err)
}

// asJob runs work between the steps Begin and End.
func (s *archiveSession) asJob(work func() error) error {
	lock, err := s.archive.LockJob()
	if err != nil {
		return s.named(err)
	}
	defer lock.Close()
	defer lock.Unlock()
	if _, err := s.take(archive.Step{Action: archive.Begin}); err != nil {
		return err
	}
	if strays := s.strayBundles(); len(strays) > 0 {
		s.observer.Noted(s.source.Show(s.archive.Name()), fmt.Sprintf(
			"the catalogue lacks %d bundles, named *%s, and may come from an older backup; delete them if no file is missing", len(strays), archive.StraySuffix))
	}
	if err = s.named(s.archive.Reload()); err == nil {
		err = work()
	}
	_, endErr := s.take(archive.Step{Action: archive.End})
	return cmp.Or(err, endErr)
}

// reloadAttempts outlasts a daemon that folds the catalogue again and again.
const reloadAttempts = 5

// reading repeats a read that fails beside a daemon, whose changes the job may not have seen.
func (s *archiveSession) reading(read func() error) error {
	err := read()
	for attempt := 0; err != nil && s.live != nil && s.archive != nil && s.ctx.Err() == nil && attempt < reloadAttempts; attempt++ {
		seen := s.archive.Sequence()
		if reloadErr := s.archive.Reload(); reloadErr != nil {
			return reloadErr
		} else if s.archive.Sequence() == seen && attempt > 0 && !errors.Is(err, unix.ESTALE) {
			break
		}
		err = read()
	}
	return err
}

// readingCurrent is reading, of all that a daemon has done so far.
func (s *archiveSession) readingCurrent(read func() error) error {
	if err := s.archive.Reload(); err != nil {
		return s.named(err)
	}
	return s.named(s.reading(read))
}

// isEmpty is false if that cannot be told.
func (s *archiveSession) isEmpty() (isEmpty bool) {
	return s.readingCurrent(func() (err error) {
		isEmpty, err = s.archive.IsEmpty()
		return err
	}) == nil && isEmpty
}

// hasRealDirs reports a listing that a marker may lead to, other than the top's.
func (s *archiveSession) hasRealDirs() (found bool) {
	return s.readingCurrent(func() error {
		for _, err := range s.archive.RealDirs() {
			found = err == nil
			return err
		}
		return nil
	}) != nil || found
}

func (s *archiveSession) archiveFiles() []entry {
	return s.source.list(s.archive.Name(), func(string, error) {}) // a step meets the same failure
}

func (s *archiveSession) strayBundles() (strays []entry) {
	for _, e := range s.archiveFiles() {
		if strings.HasSuffix(e.path, archive.StraySuffix) {
			strays = append(strays, e)
		}
	}
	return strays
}

// archiveSpace leaves out the copies, which count as loose files.
func (s *archiveSession) archiveSpace() (bytes int64) {
	for _, e := range s.archiveFiles() {
		bytes += e.diskBytes()
	}
	return bytes
}

const (
	// stepBytes bounds the paths and runs of a step with more than one item.
	stepBytes = 1 << 20
	// liveStepTime is how long a step should hold up a mount's users.
	liveStepTime = 100 * time.Millisecond
	// minLiveItems keeps a disk whose syncs alone take longer from being given one file at a time.
	minLiveItems = 32
)

// inSteps gives take the items in order, as many at a time as fit into a step.
func inSteps[T any](s *archiveSession, items []T, bytesOf func(T) int, take func([]T) error) error {
	for len(items) > 0 {
		if err := s.ctx.Err(); err != nil {
			return err
		}
		limit := archive.MaxItems
		if s.live != nil {
			limit = max(s.liveItems, minLiveItems)
		}
		n := countWithin(items[:min(limit, len(items))], stepBytes, func(item T) int64 { return int64(bytesOf(item)) })
		start := time.Now()
		if err := take(items[:n]); err != nil {
			return err
		}
		if fitting := int(time.Duration(n) * liveStepTime / max(time.Since(start), 1)); n == limit || fitting < n {
			s.liveItems = min(fitting, 2*limit, archive.MaxItems)
		}
		items = items[n:]
	}
	return nil
}

// countWithin says how many of the first items fit into limit. The first always does.
func countWithin[T any](items []T, limit int64, sizeOf func(T) int64) int {
	for i, item := range items {
		if limit -= sizeOf(item); limit < 0 {
			return max(i, 1)
		}
	}
	return len(items)
}

// tidy takes directories with children first.
func (s *archiveSession) tidy(paths []string) error {
	return inSteps(s, paths, func(path string) int { return len(path) }, func(paths []string) error {
		results, err := s.take(archive.Step{Action: archive.Tidy, Paths: paths})
		for i, result := range results {
			s.fail(paths[i], result)
		}
		return err
	})
}

// dropSettled looks only at the first count files, and keeps the order.
func dropSettled[T any](files []T, count int, isSettled func(T) bool) []T {
	left := slices.DeleteFunc(slices.Clone(files[:count]), isSettled)
	files = files[count-len(left):]
	copy(files, left)
	return files
}

func isFullOrNil(err error) bool { return err == nil || backing.IsFull(err) }

package store

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/space"
)

// thresholds say when unused space is worth acting on. Tests shrink them.
type thresholds struct {
	sync         int64 // the least for which a writer syncs early, to reuse it
	punch        int64 // the least that goes back to the backing filesystem
	waste        int64 // what a closed blob may keep, beyond a fifth of its records
	cheapSurvey  int64 // how much index may be read for a change of any size
	surveyWindow int   // how many records a survey holds in memory at once
}

var defaultThresholds = thresholds{sync: 64 << 10, punch: 1 << 20, waste: 128 << 10, cheapSurvey: 256 << 10, surveyWindow: 1 << 16}

// The functions here run between commits, when the index in memory is the one
// that the header leads to and no chunk is dirty. Their callers hold writeMu.

// usage is a snapshot of the space map.
type usage struct {
	live, waste, free, pending int64
	excessive                  bool // waste is more than a closed blob may keep
}

func (f *File) usage() usage {
	f.mu.Lock()
	defer f.mu.Unlock()
	m := &f.space
	waste := m.End() - format.HeaderSize - m.Live
	return usage{m.Live, waste, m.FreeBytes(), m.PendingBytes(), waste > m.Live/5+f.store.worth.waste}
}

// reclaim readies unused space for the changes that are about to come.
func (f *File) reclaim() error {
	u := f.usage()
	if unknown := u.waste - u.free - u.pending; !f.surveyed && unknown >= f.store.worth.sync && f.surveyPays(u) {
		f.report(f.survey())
		u = f.usage()
	}
	if u.pending >= max(f.store.worth.sync, u.live/16) && u.pending > u.free {
		return f.sync(false)
	}
	return nil
}

// surveyPays keeps I/O in step with the bytes touched: no free list is stored,
// so a small edit to a huge file appends instead of reading the whole index.
func (f *File) surveyPays(u usage) bool {
	chunks := f.mostChunks(u)
	passes := 1 + chunks/int64(f.store.worth.surveyWindow)
	return chunks*format.RefSize <= (f.store.worth.cheapSurvey+f.written)/passes
}

func (f *File) mostChunks(u usage) int64 { return min(f.Size()>>f.chunkShift, u.live/format.FrameSize) }

// survey finds the space that the header does not lead to.
func (f *File) survey() error {
	f.surveyed = true
	var gaps []space.Extent
	cursor, live := int64(format.HeaderSize), int64(0)
	for more := true; more; {
		window, err := f.recordsFrom(cursor)
		if err != nil {
			return fmt.Errorf("unused space is left as it is: %w", err)
		}
		gaps = gaps[:0]
		for _, e := range window {
			gaps = append(gaps, space.Extent{Start: cursor, End: e.ref.Offset})
			cursor, live = max(cursor, e.ref.End()), live+int64(e.ref.Length)
		}
		more = len(window) == f.store.worth.surveyWindow
		f.mu.Lock()
		for _, gap := range gaps {
			f.space.Found(gap)
		}
		if !more {
			f.space.Found(space.Extent{Start: cursor, End: f.space.End()})
			f.space.Live = live
		}
		f.mu.Unlock()
	}
	return nil
}

// placed is a record and its place in the index.
type placed struct {
	at  index.Place
	ref format.Ref
}

// recordsFrom returns, by offset, the first surveyWindow committed records at or past from.
func (f *File) recordsFrom(from int64) ([]placed, error) {
	surveyWindow := f.store.worth.surveyWindow
	// The eighth is for index pages.
	window := make([]placed, 0, min(max(f.mostChunks(f.usage()), 0), int64(surveyWindow))*9/8)
	ceiling := int64(math.MaxInt64)
	narrow := func() {
		slices.SortFunc(window, func(a, b placed) int { return cmp.Compare(a.ref.Offset, b.ref.Offset) })
		if len(window) > surveyWindow {
			ceiling, window = window[surveyWindow].ref.Offset, window[:surveyWindow]
		}
	}
	for e := range committedIndex(f.backing, f.Info().header).Entries(0) {
		if e.Err != nil {
			return nil, e.Err
		}
		if e.Ref.Offset >= from && e.Ref.Offset < ceiling {
			if window = append(window, placed{e.Place, e.Ref}); len(window) == 2*surveyWindow {
				narrow()
			}
		}
	}
	narrow()
	return window, nil
}

// giveBackSpace cuts the blob's free tail and punches its larger gaps, when
// there is enough to be worth a sync.
func (f *File) giveBackSpace() error {
	if u := f.usage(); u.pending+u.free < f.store.worth.punch && !u.excessive {
		return nil
	}
	if f.usage().pending > 0 {
		if err := f.sync(false); err != nil {
			return err
		}
	}
	if err := f.cutTail(); err != nil {
		return err
	}
	f.mu.Lock()
	gaps := f.space.FreeExtents(f.store.worth.punch)
	f.mu.Unlock()
	for _, gap := range gaps {
		f.backing.Punch(gap.Start, gap.Len())
	}
	return f.restoreModTime()
}

func (f *File) cutTail() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	tail := f.space.FreeTail(f.onDisk.header.End)
	if tail.Len() == 0 {
		return nil
	}
	if err := f.backing.Truncate(tail.Start); err != nil {
		return err
	}
	f.space.Cut(tail)
	return nil
}

// Tidy commits, then drops the waste that earlier changes left. The blob is
// not written again until the next change.
func (f *File) Tidy() error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	return f.commitAndTidy()
}

// commitAndTidy fails only if the commit does, or the file's state is in doubt.
func (f *File) commitAndTidy() error {
	if err := f.commit(); err != nil || !f.edited {
		return err
	}
	if err := f.awaitEarlySync(); err != nil {
		return err
	}
	f.edited = false
	err := f.giveBackSpace()
	if err == nil && f.usage().excessive {
		err = errors.Join(f.compact(), f.restoreModTime())
	}
	if err != nil {
		f.report(fmt.Errorf("the blob keeps some waste: %w", err))
		return errors.Join(f.rollBack(), f.syncErr)
	}
	return nil
}

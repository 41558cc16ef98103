package blob

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/space"
)

// Thresholds say when work that promises nothing is worth doing. Tests shrink them.
type Thresholds struct {
	Sync         int64 // the least for which a writer syncs early, to reuse it
	Punch        int64 // the least that goes back to the backing filesystem
	Waste        int64 // what a closed blob may keep, beyond a fifth of its records
	Log          int64 // the least room of a log; half of it is the most that one batch takes, up to format.MaxChange
	EarlySync    int64 // what a streaming write stores between syncs; it starts writeback four times as often
	CheapSurvey  int64 // how much index may be read for a change of any size
	SurveyWindow int   // how many records a survey holds in memory at once
}

// DefaultThresholds are those of the product.
var DefaultThresholds = Thresholds{Sync: 64 << 10, Punch: 1 << 20, Waste: 128 << 10, Log: 64 << 10, EarlySync: 16 << 20, CheapSurvey: 256 << 10, SurveyWindow: 1 << 16}

// The functions here run between commits, when the index in memory is the one that the header leads to.

// usage is a snapshot of the space map.
type usage struct {
	live, waste, free, pending int64
	excessive                  bool // waste is more than a closed blob may keep
}

func (b *Blob) usage() usage {
	b.mu.Lock()
	defer b.unlock()
	m := &b.space
	waste := m.End() - b.floor() - m.Live
	return usage{m.Live, waste, m.FreeBytes(), m.PendingBytes(), waste > m.Live/5+b.Worth.Waste || waste > 0 && b.squeezing != nil}
}

// Reclaim readies unused space for the changes that are about to come.
func (b *Blob) Reclaim() error {
	u := b.usage()
	if unknown := u.waste - u.free - u.pending; !b.surveyed.Load() && unknown >= b.Worth.Sync && b.surveyPays(u) {
		b.report(b.survey())
		u = b.usage()
	}
	if u.pending >= max(b.Worth.Sync, u.live/16) && u.pending > u.free {
		return b.Sync(false)
	}
	return nil
}

// surveyPays keeps I/O in step with the bytes touched: no free list is stored,
// so a small edit to a huge file appends instead of reading the whole index.
func (b *Blob) surveyPays(u usage) bool {
	chunks := b.mostChunks(u)
	passes := 1 + chunks/int64(b.Worth.SurveyWindow)
	return chunks*format.RefSize <= (b.Worth.CheapSurvey+b.written)/passes
}

func (b *Blob) mostChunks(u usage) int64 {
	return min(b.Info().Size()/b.ChunkSize(), u.live/format.FrameSize)
}

// survey finds the space that the header does not lead to.
func (b *Blob) survey() error {
	b.surveyed.Store(true)
	var gaps []space.Extent
	cursor, live := b.floor(), int64(0)
	for more := true; more; {
		window, err := b.recordsFrom(cursor)
		if err != nil {
			return fmt.Errorf("unused space is left as it is: %w", err)
		}
		gaps = gaps[:0]
		for _, e := range window {
			gaps = append(gaps, space.Extent{Start: cursor, End: e.ref.Offset})
			cursor, live = max(cursor, e.ref.End()), live+int64(e.ref.Length)
		}
		more = len(window) == b.Worth.SurveyWindow
		b.mu.Lock()
		log := logExtent(b.onDisk.Log)
		if !more {
			gaps, b.space.Live = append(gaps, space.Extent{Start: cursor, End: b.space.End()}), live+log.Len()
		}
		for _, gap := range gaps {
			b.space.Found(space.Extent{Start: gap.Start, End: min(gap.End, log.Start)})
			b.space.Found(space.Extent{Start: max(gap.Start, log.End), End: gap.End})
		}
		b.unlock()
	}
	return nil
}

// placed is a record and its place in the index.
type placed struct {
	at  index.Place
	ref format.Ref
}

// recordsFrom returns, by offset, the first surveyWindow committed records at or past from.
func (b *Blob) recordsFrom(from int64) ([]placed, error) {
	surveyWindow := b.Worth.SurveyWindow
	// The eighth is for index pages.
	window := make([]placed, 0, min(max(b.mostChunks(b.usage()), 0), int64(surveyWindow))*9/8)
	ceiling := int64(math.MaxInt64)
	narrow := func() {
		slices.SortFunc(window, func(x, y placed) int { return cmp.Compare(x.ref.Offset, y.ref.Offset) })
		if len(window) > surveyWindow {
			ceiling, window = window[surveyWindow].ref.Offset, window[:surveyWindow]
		}
	}
	for e := range b.Info().Entries(b.disk, 0) {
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

// Tidy cuts the blob's free tail and punches its larger gaps, when there is
// enough to be worth a sync, and if asked compacts what is still too wasteful.
// It reports whether it may have moved the backing file's time.
func (b *Blob) Tidy(compact bool) (touched bool, err error) {
	if b.Info().IsClassic() {
		return false, nil // no index leads to its content, so all of it would count as waste
	}
	if touched = b.wantsRoom && !b.roomy; touched {
		if err := b.makeRoom(); err != nil {
			return true, err
		}
	}
	u := b.usage()
	if u.pending+u.free < b.Worth.Punch && !u.excessive {
		return touched, nil
	}
	if u.pending > 0 {
		if err := b.Sync(false); err != nil {
			return touched, err
		}
	}
	if err := b.cutTail(); err != nil {
		return true, err
	}
	for _, gap := range b.FreeExtents(b.Worth.Punch) {
		b.disk.Punch(gap.Start, gap.Len())
	}
	if compact && b.usage().excessive && b.Info().Log.Length == 0 {
		err = b.compact()
	}
	return true, err
}

// FreeExtents lists the reusable extents of at least minimum bytes.
func (b *Blob) FreeExtents(minimum int64) []space.Extent {
	b.mu.Lock()
	defer b.unlock()
	return b.space.FreeExtents(minimum)
}

func (b *Blob) cutTail() error {
	b.mu.Lock()
	defer b.unlock()
	tail := b.space.FreeTail(b.onDisk.Header.End)
	if tail.Len() == 0 || b.onDisk.Header.Parity != 0 {
		return nil
	}
	if err := b.disk.Truncate(tail.Start); err != nil {
		return err
	}
	b.space.Cut(tail)
	return nil
}

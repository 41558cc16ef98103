package blob

import (
	"slices"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/space"
)

// maxStride bounds how far records slide between two commits, and so the extra
// room that compaction takes.
const maxStride = 32 << 20

// compact slides records down over the gaps between them, by ordinary commits.
// A record moves only into space that no durable header leads to, so when the
// gap ahead is narrow, the next records first step out to the blob's end.
func (b *Blob) compact() error {
	if err := b.surveyAndCommit(); err != nil {
		return err
	}
	if err := b.cutTail(); err != nil || !b.usage().excessive {
		return err
	}
	cursor, err := b.slideChunks()
	b.setFence(0)
	if err != nil {
		return err
	}
	// The index pages come last. They may not all fit below themselves at once.
	for range 2 {
		if err := b.lowerPages(cursor); err != nil {
			return err
		}
	}
	return b.cutTail()
}

// commitMoves makes the moves so far durable, which frees where they came from.
func (b *Blob) commitMoves() error {
	if err := b.Commit(b.Info().Size()); err != nil {
		return err
	}
	return b.Sync(false)
}

func (b *Blob) surveyAndCommit() error {
	if err := b.survey(); err != nil {
		return err
	}
	return b.commitMoves()
}

func (b *Blob) setFence(offset int64) {
	b.mu.Lock()
	defer b.unlock()
	b.space.Fence = min(offset, b.space.End())
}

// slideChunks packs the chunks from the blob's start, and returns where they end.
func (b *Blob) slideChunks() (cursor int64, err error) {
	live := b.usage().live
	stride := min(max(live/16, 2*(format.FrameSize+b.ChunkSize())), maxStride)
	// Gaps near the start are not worth moving everything after them for.
	tolerated := live / 16
	if cursor = b.floor(); b.squeezing != nil {
		tolerated = 0
	}
	for {
		window, err := b.recordsFrom(cursor)
		if err != nil {
			return 0, err
		}
		full := len(window) == b.Worth.SurveyWindow
		for len(window) > 0 && window[0].ref.Offset-cursor <= tolerated {
			tolerated -= window[0].ref.Offset - cursor
			cursor, window = window[0].ref.End(), window[1:]
		}
		if !full && !slices.ContainsFunc(window, func(p placed) bool { return p.at.Level == 0 }) {
			return cursor, nil
		}
		b.setFence(format.MaxSize)
		for len(window) > 0 {
			if tolerated = 0; b.squeezing != nil && b.squeezing() != nil {
				return 0, b.squeezing()
			}
			if cursor, window, err = b.slideOnce(cursor, window, stride); err != nil {
				return 0, err
			}
		}
	}
}

// slideOnce moves the first records of window out of the way, and commits.
// Nothing leads to the space between cursor and the first of them.
func (b *Blob) slideOnce(cursor int64, window []placed, stride int64) (int64, []placed, error) {
	gapEnd := window[0].ref.Offset
	for ; len(window) > 0; window = window[1:] {
		var err error
		switch next := window[0]; {
		case next.at.Level > 0:
			err = b.rewritePage(next)
		case cursor+int64(next.ref.Length) <= gapEnd:
			err = b.moveChunk(next, cursor)
			cursor += int64(next.ref.Length)
		case next.ref.Offset-cursor < stride:
			err = b.moveChunk(next, anywhere)
		default:
			return cursor, window, b.commitMoves()
		}
		if err != nil {
			return 0, nil, err
		}
	}
	return cursor, nil, b.commitMoves()
}

// anywhere asks moveChunk to allocate.
const anywhere = -1

func (b *Blob) moveChunk(p placed, offset int64) error {
	buffer := codec.NewBuffer()
	defer buffer.Free()
	record := buffer.Sized(int(p.ref.Length))
	if _, err := b.records.Read(record, p.ref, p.at); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.unlock()
	if offset == anywhere {
		offset = b.space.Allocate(int64(len(record)))
	} else {
		b.space.Claim(space.Extent{Start: offset, End: offset + int64(len(record))})
	}
	defer b.moves.Add(1)
	return b.addAt(record, p.ref, p.at.First, offset)
}

func (b *Blob) rewritePage(p placed) error {
	b.mu.Lock()
	defer b.unlock()
	return b.index.Rewrite(p.at, p.ref)
}

// lowerPages rewrites the index pages past cursor into the lowest free space,
// unless the blob already ends close to it.
func (b *Blob) lowerPages(cursor int64) error {
	if err := b.surveyAndCommit(); err != nil {
		return err
	}
	pages, err := b.recordsFrom(cursor)
	length := int64(0)
	for _, p := range pages {
		length += int64(p.ref.Length)
	}
	switch end := b.Info().Header.End; {
	case err != nil || end-cursor < b.Worth.Sync && b.squeezing == nil || end-cursor == length:
		return err
	case b.squeezing != nil && len(pages) > 0 && pages[0].ref.Offset-cursor < length:
		// They step out first, to come back as one run.
		b.setFence(format.MaxSize)
		defer b.setFence(0)
	}
	for _, p := range pages {
		if err := b.rewritePage(p); err != nil {
			return err
		}
	}
	return b.commitMoves()
}

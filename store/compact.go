package store

import (
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/space"
)

// maxStride bounds how far records slide between two commits, and so the extra
// room that compaction takes.
const maxStride = 32 << 20

// compact slides records down over the gaps between them, by ordinary commits.
// A record moves only into space that no durable header leads to, so when the
// gap ahead is narrow, the next records first step out to the blob's end.
func (f *File) compact() error {
	if err := f.surveyAndCommit(); err != nil {
		return err
	}
	if err := f.cutTail(); err != nil || !f.usage().excessive {
		return err
	}
	cursor, err := f.slideChunks()
	f.setFence(0)
	if err != nil {
		return err
	}
	// The index pages come last. They may not all fit below themselves at once.
	for range 2 {
		if err := f.lowerPages(cursor); err != nil {
			return err
		}
	}
	return f.cutTail()
}

// commitMoves makes the moves so far durable, which frees where they came from.
func (f *File) commitMoves() error {
	f.changed = true
	if err := f.commit(); err != nil {
		return err
	}
	return f.sync(false)
}

func (f *File) surveyAndCommit() error {
	if err := f.survey(); err != nil {
		return err
	}
	return f.commitMoves()
}

func (f *File) setFence(offset int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.space.Fence = min(offset, f.space.End())
}

// slideChunks packs the chunks from the blob's start, and returns where they end.
func (f *File) slideChunks() (cursor int64, err error) {
	live := f.usage().live
	stride := min(max(live/16, 2*(format.FrameSize+f.chunkSize())), maxStride)
	// Gaps near the start are not worth moving everything after them for.
	tolerated := live / 16
	cursor = format.HeaderSize
	for {
		window, err := f.recordsFrom(cursor)
		if err != nil {
			return 0, err
		}
		full := len(window) == f.store.worth.surveyWindow
		for len(window) > 0 && window[0].ref.Offset-cursor <= tolerated {
			tolerated -= window[0].ref.Offset - cursor
			cursor, window = window[0].ref.End(), window[1:]
		}
		if !full && !slices.ContainsFunc(window, func(p placed) bool { return p.at.Level == 0 }) {
			return cursor, nil
		}
		f.setFence(format.MaxSize)
		for len(window) > 0 {
			tolerated = 0
			if cursor, window, err = f.slideOnce(cursor, window, stride); err != nil {
				return 0, err
			}
		}
	}
}

// slideOnce moves the first records of window out of the way, and commits.
// Nothing leads to the space between cursor and the first of them.
func (f *File) slideOnce(cursor int64, window []placed, stride int64) (int64, []placed, error) {
	gapEnd := window[0].ref.Offset
	for ; len(window) > 0; window = window[1:] {
		var err error
		switch next := window[0]; {
		case next.at.Level > 0:
			err = f.rewritePage(next)
		case cursor+int64(next.ref.Length) <= gapEnd:
			err = f.moveChunk(next, cursor)
			cursor += int64(next.ref.Length)
		case next.ref.Offset-cursor < stride:
			err = f.moveChunk(next, anywhere)
		default:
			return cursor, window, f.commitMoves()
		}
		if err != nil {
			return 0, nil, err
		}
	}
	return cursor, nil, f.commitMoves()
}

// anywhere asks moveChunk to allocate.
const anywhere = -1

func (f *File) moveChunk(p placed, offset int64) error {
	// A reader may have looked the old place up, and the next commit frees it.
	f.layout.Lock()
	defer f.layout.Unlock()
	s := f.store.decoders.get()
	defer f.store.decoders.put(s)
	record := s.bytes(int(p.ref.Length))
	if _, err := f.records().read(record, p.ref, p.at); err != nil {
		return err
	}
	f.mu.Lock()
	if offset == anywhere {
		offset = f.space.Allocate(int64(len(record)))
	} else {
		f.space.Claim(space.Extent{Start: offset, End: offset + int64(len(record))})
	}
	f.mu.Unlock()
	return f.writeChunkRecord(record, format.Place(record, p.ref, offset), p.at.First)
}

func (f *File) rewritePage(p placed) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.index.Rewrite(p.at, p.ref)
}

// lowerPages rewrites the index pages past cursor into the lowest free space,
// unless the blob already ends close to it.
func (f *File) lowerPages(cursor int64) error {
	if err := f.surveyAndCommit(); err != nil {
		return err
	}
	pages, err := f.recordsFrom(cursor)
	if err != nil || f.Info().header.End-cursor < f.store.worth.sync {
		return err
	}
	for _, p := range pages {
		if err := f.rewritePage(p); err != nil {
			return err
		}
	}
	return f.commitMoves()
}

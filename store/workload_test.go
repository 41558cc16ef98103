package store

import (
	"bytes"
	"math/rand/v2"
	"testing/synctest"
)

// step is one operation of a workload.
type step struct {
	name string
	run  func(f *File) error
	// apply gives the content after the step; it is nil if that stays the same.
	apply func(content []byte) []byte
}

// finish runs the step, and the fold that it may set off. It needs a synctest bubble.
func (s step) finish(f *File) error {
	defer synctest.Wait()
	return s.run(f)
}

func (s step) commits() bool { return s.apply == nil }

func writeStep(data []byte, offset int) step {
	return step{"write", func(f *File) error {
		_, err := f.WriteAt(data, int64(offset))
		return err
	}, func(c []byte) []byte { return overwritten(c, data, offset) }}
}

func truncateStep(size int) step {
	name := "truncate"
	if size == 0 {
		name = "empty"
	}
	return step{name, func(f *File) error { return f.Truncate(int64(size)) },
		func(c []byte) []byte { return resized(bytes.Clone(c), size) }}
}

var (
	closeStep = step{name: "reopen", run: (*File).Close}
	flushStep = step{name: "flush", run: (*File).Flush}
	syncStep  = step{name: "sync", run: func(f *File) error { return f.Sync(true) }}
)

// workload draws random steps for one file.
type workload struct {
	random  *rand.Rand
	policy  Policy
	maxSize int
	small   bool
}

func newWorkload(seed int) *workload {
	random := seeded(seed)
	w := &workload{random: random, policy: Policy{ChunkSize: 64 << random.IntN(5)}}
	w.maxSize = []int{3, 20, 150}[random.IntN(3)] * min(w.policy.ChunkSize, 256)
	codec, _ := ParseCodec([]string{"lz78", "lz78:9", "lz78:classic", "huffman", "zstd:1", "none"}[random.IntN(6)])
	w.policy.Codec, w.small = codec, random.IntN(2) == 0
	return w
}

// start returns a backing file to begin with and its plain content. A nil file is yet to be created.
func (w *workload) start() (stored, plain []byte) {
	plain = w.data(w.random.IntN(w.maxSize))
	switch w.random.IntN(6) {
	case 0:
		return classicLZ78(plain), plain
	case 1:
		return classicHuffman(plain), plain
	case 2:
		return []byte{}, nil
	}
	return nil, nil
}

func (w *workload) data(length int) []byte {
	switch w.random.IntN(8) {
	case 0:
		return make([]byte, length)
	case 1, 2:
		return randomBytes(w.random, length)
	}
	return logText(w.random, length)
}

func (w *workload) offset() int {
	offset := w.random.IntN(w.maxSize)
	if w.random.IntN(3) == 0 {
		offset -= offset % w.policy.ChunkSize
	}
	return offset
}

func (w *workload) next(size int) step {
	offset, length := w.offset(), 1+w.offset()>>w.random.IntN(6)
	pick := w.random.IntN(100)
	// Some workloads, once they have content, keep mostly to what the log can hold.
	if w.small && size > 0 && w.random.IntN(10) > 0 {
		pick, length = []int{0, 0, 20, 20, 20, 70, 70, 80, 80, 99}[w.random.IntN(10)], 1+w.random.IntN(min(w.policy.ChunkSize, 200))
	}
	switch {
	case pick < 45:
		if pick < 10 && size < w.maxSize {
			offset = size
		}
		return writeStep(w.data(length), offset)
	case pick < 47:
		return truncateStep(0)
	case pick < 54:
		return truncateStep(offset)
	case pick < 61:
		return step{"zero", func(f *File) error { return f.Zero(int64(offset), int64(length)) },
			func(c []byte) []byte { return overwritten(c, make([]byte, max(min(length, len(c)-offset), 0)), offset) }}
	case pick < 67:
		to := w.offset()
		length = max(min(length, size-offset, max(to-offset, offset-to)), 0)
		return step{"copy", func(f *File) error {
			_, err := f.CopyFrom(f, int64(offset), int64(to), int64(length))
			return err
		}, func(c []byte) []byte { return overwritten(c, c[min(offset, len(c)):][:length], to) }}
	case pick < 78:
		return flushStep
	case pick < 88:
		return syncStep
	}
	return closeStep
}

// open opens or creates the workload's file for writing.
func (w *workload) open(s *Store, disk *simDisk, create bool) (*File, error) {
	options := FileOptions{ID: FileID{Inode: 1}, Appending: w.maxSize%7 > 2}
	if w.maxSize%5 > 0 || w.small {
		options.OnUnmarked = func() {}
	}
	if create {
		return s.Create(disk, options, w.policy), nil
	}
	f, err := s.Open(disk, options)
	if err != nil {
		return nil, err
	}
	return f, f.BeginWrite(w.policy)
}

package lz78

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// A watchedFile records the range of what is read.
type watchedFile struct {
	data      []byte
	low, high int64
}

func watch(data []byte) *watchedFile { return &watchedFile{data: data, low: int64(len(data))} }

func (f *watchedFile) ReadAt(p []byte, off int64) (int, error) {
	f.low, f.high = min(f.low, off), max(f.high, off+int64(len(p)))
	return bytes.NewReader(f.data).ReadAt(p, off)
}

func indexOf(t *testing.T, file []byte) *Index {
	t.Helper()
	watched := watch(file)
	index, err := NewIndex(watched, int64(len(file)))
	if err != nil || watched.high > int64(len(file)) {
		t.Fatalf("NewIndex read to %d of %d and gave %v", watched.high, len(file), err)
	}
	return index
}

func TestIndexConcurrentReads(t *testing.T) {
	plain, file := longSample()
	index := indexOf(t, file)
	var readers sync.WaitGroup
	for seed := range uint64(4) {
		readers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 1))
			for range 25 {
				off := len(plain) - 1 - random.IntN(len(plain)>>random.IntN(4))
				got := make([]byte, min(1+random.IntN(1<<random.IntN(20)), len(plain)-off))
				watched := watch(file)
				if err := index.ReadAt(watched, got, int64(off)); err != nil || !bytes.HasPrefix(plain[off:], got) || watched.high > int64(len(file)) {
					t.Errorf("%d bytes at %d: wrong, or %v", len(got), off, err)
				}
			}
		})
	}
	readers.Wait()
}

func TestIndexReadsOneSegment(t *testing.T) {
	plain, file := longSample()
	index, watched, got := indexOf(t, file), watch(file), make([]byte, 10)
	off := index.starts[1]
	if err := index.ReadAt(watched, got, off); err != nil || !bytes.HasPrefix(plain[off:], got) {
		t.Fatal(got, err)
	}
	if watched.low != segmentOffset(1) || watched.high != segmentOffset(2) {
		t.Errorf("read %d to %d", watched.low, watched.high)
	}
	for _, off := range []int64{-1, index.Size() - 9, 1<<63 - 1} {
		if index.ReadAt(watched, got, off) == nil {
			t.Errorf("a read at %d succeeded", off)
		}
	}
}

func TestIndexNoticesChange(t *testing.T) {
	plain, file := longSample()
	index, flipped := indexOf(t, file), slices.Clone(file)
	flipped[len(file)-100] ^= 1
	for _, changed := range [][]byte{flipped, file[:len(file)-100], nil} {
		err := index.ReadAt(bytes.NewReader(changed), make([]byte, 1), int64(len(plain))-1)
		if _, ok := errors.AsType[*CorruptError](err); !ok {
			t.Errorf("a changed file of %d bytes gave %v", len(changed), err)
		}
	}
}

func TestLongestSegments(t *testing.T) {
	// Each phrase extends the one before, so byte i of any phrase is i modulo 251.
	var stream pairStream
	for i := range 2 * segmentPairs {
		stream.addPair(stream.next()-1, byte(i%segmentPairs%251))
	}
	stream.addPair(0, 0)
	file := classicFile(stream.bytes)
	const segmentLen = int64(segmentPairs) * (segmentPairs + 1) / 2
	var want []byte
	for _, length := range []int{segmentPairs - 2, segmentPairs - 1, segmentPairs} {
		for i := range length {
			want = append(want, byte(i%251))
		}
	}
	index := indexOf(t, file)
	got := make([]byte, len(want)-7)
	err := index.ReadAt(bytes.NewReader(file), got, 2*segmentLen-int64(len(got)))
	if err != nil || index.Size() != 2*segmentLen || !bytes.HasSuffix(want, got) {
		t.Errorf("size %d, want %d; the last bytes are wrong, or %v", index.Size(), 2*segmentLen, err)
	}

	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	const phrase = 5000 // lies in the third window
	if _, err := io.CopyN(io.Discard, r, phrase*(phrase-1)/2); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadFull(r, got[:phrase]); err != nil || !bytes.Equal(got[:phrase], want[:phrase]) {
		t.Errorf("phrase %d is wrong, or %v", phrase, err)
	}
}

package store

import (
	"bytes"
	"testing"
	"testing/synctest"

	"lz78fs/store/internal/format"
)

func TestRandomOperationsMatchAByteSlice(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, seed := newTinyStore(), 0
		defer s.Close()
		defer func() { t.Log("the last seed was", seed) }()
		for ; seed < rounds(200, 3000) && !t.Failed(); seed++ {
			runModel(t, s, seed)
		}
	})
}

func runModel(t *testing.T, s *Store, seed int) {
	w := newWorkload(seed)
	stored, model := w.start()
	disk := newSimDisk(stored)
	disk.CanPunch, disk.ShortWrites = seed%2 == 0, seed%3 == 0
	f, err := w.open(s, disk, stored == nil)
	must(t, err)
	for i := range 100 {
		next := w.next(len(model))
		f.options.OnError = func(err error) { t.Errorf("step %d reported: %v", i, err) }
		if err := next.finish(f); err != nil {
			t.Fatalf("step %d, %s: %v", i, next.name, err)
		}
		if next.commits() {
			wantPlain(t, s, disk, model)
			must(t, checkStructure(f, disk.Content()))
		} else {
			model = next.apply(model)
		}
		if next.name == "reopen" {
			wantLittleWaste(t, f, disk)
			f, err = w.open(s, disk, false)
			must(t, err)
		}
		if w.random.IntN(4) == 0 {
			got, err := contentOf(f)
			if err != nil || !bytes.Equal(got, model) {
				t.Fatalf("after step %d, %s: content differs (%v)", i, next.name, err)
			}
			wantHolesAreZeros(t, f, model)
		}
	}
	must(t, f.Close())
	if usage := s.cache.Usage(); usage.Bytes != 0 || usage.DirtyBytes != 0 {
		t.Errorf("the cache still counts %d bytes, %d dirty", usage.Bytes, usage.DirtyBytes)
	}
}

func wantLittleWaste(t *testing.T, f *File, disk *simDisk) {
	t.Helper()
	info := f.blob.Info()
	// Compaction may leave the room of one set of index pages.
	limit := info.Header.Live*6/5 + f.store.blobs.Worth.Waste + f.store.blobs.Worth.Log + 3*format.MaxPageRecord
	if length := int64(len(disk.Content())); info.IsBlob && length > limit {
		t.Fatalf("the closed blob is %d bytes long, with %d live", length, info.Header.Live)
	}
}

func wantHolesAreZeros(t *testing.T, f *File, model []byte) {
	t.Helper()
	for offset := int64(0); offset < f.Size(); {
		data, _, err := f.NextData(offset)
		must(t, err)
		if len(bytes.Trim(model[offset:data], "\x00")) > 0 {
			t.Fatalf("[%d, %d) passes for a hole and holds data", offset, data)
		}
		offset, err = f.NextHole(data)
		must(t, err)
		if offset <= data && data < f.Size() {
			t.Fatalf("offset %d is both data and hole", data)
		}
	}
}

package blob

import (
	"bytes"
	"slices"
	"testing"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
	"lz78fs/store/internal/storetest"
)

const chunkShift = 10

var must = storetest.Must

func create(disk Backing) *Blob {
	worth := Thresholds{Sync: 512, Punch: 2048, Waste: 1024, EarlySync: 1 << 20, CheapSurvey: 1024, SurveyWindow: 24}
	b := Open(&Settings{Encoders: codec.NewPool(1), Decoders: codec.NewPool(2), Worth: worth}, disk, snapshot.Info{}, chunkShift, Listener{})
	b.Created()
	return b
}

func chunk(number int64) []byte { return bytes.Repeat([]byte{byte(number + 1)}, 1<<chunkShift) }

func fill(t *testing.T, b *Blob, chunks int64) {
	must(t, b.Secure())
	for number := range chunks {
		must(t, b.Put(number, chunk(number), codec.Choice{Kind: format.Stored}, 0))
	}
	must(t, b.Commit(chunks<<chunkShift))
}

func TestAnEditSyncsItsRecordsBeforeItsHeader(t *testing.T) {
	disk := storetest.NewDisk(nil)
	b := create(disk)
	fill(t, b, 2)
	var calls []string
	disk.Before = func(call string) error {
		calls = append(calls, call)
		return nil
	}
	fill(t, b, 2)
	if want := []string{"write", "write", "write", "sync", "header"}; !slices.Equal(calls, want) {
		t.Errorf("got %v, want %v", calls, want)
	}
}

// interruptedDisk runs a function once, between a reader's look-up and its read.
type interruptedDisk struct {
	*storetest.Disk
	interrupt func()
}

func (d *interruptedDisk) ReadAt(p []byte, offset int64) (int, error) {
	if interrupt := d.interrupt; interrupt != nil {
		d.interrupt = nil
		interrupt()
	}
	return d.Disk.ReadAt(p, offset)
}

func TestAReadFollowsAChunkThatCompactionMoves(t *testing.T) {
	disk := &interruptedDisk{Disk: storetest.NewDisk(nil)}
	b := create(disk)
	fill(t, b, 20)
	must(t, b.Clear(0, 15))
	must(t, b.Commit(20<<chunkShift))
	disk.interrupt = func() {
		_, err := b.Tidy(true)
		must(t, err)
	}
	var got codec.Buffer
	must(t, b.Read(19, got.Sized))
	if stored := disk.Content(); !bytes.Equal(got.Sized(1<<chunkShift), chunk(19)) || len(stored) > 7<<chunkShift {
		t.Errorf("read the wrong chunk, or %d bytes were not compacted", len(stored))
	}
	must(t, storetest.CheckStructure(disk.Content(), b.FreeExtents(0)))
}

package inspect_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	"lz78fs/store/internal/blob"
	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/inspect"
	"lz78fs/store/internal/snapshot"
	"lz78fs/store/internal/space"
	"lz78fs/store/internal/storetest"
)

var inspector = inspect.Inspector{Decoders: codec.NewPool(2), Workers: 2}

func noProgress(int64) {}

// commitEach stores the versions in turn, in chunks of 512 bytes, so that older records stay behind.
func commitEach(t *testing.T, kind format.Kind, versions ...[]byte) []byte {
	disk := storetest.NewDisk(nil)
	b := blob.Open(&blob.Settings{Encoders: codec.NewPool(1), Worth: blob.DefaultThresholds}, disk, snapshot.Info{}, 9, blob.Listener{})
	for _, plain := range versions {
		for number, chunk := range slices.Collect(slices.Chunk(plain, 512)) {
			if len(bytes.Trim(chunk, "\x00")) > 0 {
				storetest.Must(t, b.Put(int64(number), chunk, codec.Choice{Kind: kind}, 0))
			}
		}
		storetest.Must(t, b.Commit(int64(len(plain))))
	}
	return disk.Content()
}

func editedBlob(t *testing.T) (stored, plain []byte) {
	random := storetest.Seeded(3)
	old := slices.Concat(storetest.LogText(random, 1024), make([]byte, 512), storetest.RandomBytes(random, 700))
	plain = storetest.Overwritten(old, []byte("edited"), 600)
	return commitEach(t, format.LZ78, old, plain), plain
}

func TestSalvage(t *testing.T) {
	intact, plain := editedBlob(t)
	size := int64(len(plain))
	hole, rest := inspect.Range{1024, 512}, []inspect.Range{{0, 1024}, {1536, 700}}
	for name, c := range map[string]struct {
		destroy space.Extent
		want    inspect.Salvaged
		content []byte
	}{
		"chunk": {space.Of(storetest.RecordAt(t, intact, index.Place{First: 1})),
			inspect.Salvaged{size, false, []inspect.Range{{512, 512}}, []inspect.Range{}}, storetest.Overwritten(plain, make([]byte, 512), 512)},
		"index":  {space.Of(storetest.RecordAt(t, intact, index.Place{Level: 1})), inspect.Salvaged{size, false, []inspect.Range{hole}, rest}, plain},
		"header": {space.Extent{End: format.HeaderSize}, inspect.Salvaged{size, true, []inspect.Range{hole}, rest}, plain},
	} {
		stored, out := bytes.Clone(intact), storetest.NewDisk(nil)
		clear(stored[c.destroy.Start:c.destroy.End])
		got, err := inspector.Salvage(t.Context(), storetest.Holding(stored), out, noProgress)
		same := bytes.Equal(storetest.Resized(out.Content(), int(got.Size)), c.content)
		if err != nil || !reflect.DeepEqual(got, c.want) || !same {
			t.Errorf("%s destroyed: got %+v, %v, want %+v; same content: %v", name, got, err, c.want, same)
		}
	}
}

func TestSalvageIgnoresABlobKeptInsideABlob(t *testing.T) {
	inner := commitEach(t, format.Stored, []byte("inner"))
	stored := commitEach(t, format.Stored, inner)
	clear(stored[:format.LongHeaderSize+format.FrameSize])
	if got, err := inspector.Salvage(t.Context(), storetest.Holding(stored), storetest.NewDisk(nil), noProgress); !errors.Is(err, snapshot.ErrNotBlob) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestCheckJoinsNeighbouringDamage(t *testing.T) {
	stored, _ := editedBlob(t)
	for _, number := range []int64{0, 1, 4} {
		stored[storetest.RecordAt(t, stored, index.Place{First: number}).End()-1] ^= 1
	}
	found, err := inspector.Check(t.Context(), storetest.Holding(stored), noProgress)
	var got []inspect.Range
	for _, damage := range found {
		got = append(got, inspect.Range{damage.Offset, damage.Length})
	}
	if want := []inspect.Range{{0, 1024}, {2048, 188}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

package store

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
)

func salvage(t *testing.T, s *Store, stored []byte) (Salvaged, []byte) {
	t.Helper()
	out := newSimDisk(nil)
	result, err := s.Salvage(t.Context(), newSimDisk(stored), out, noProgress)
	must(t, err)
	return result, resized(out.content(), int(result.Size))
}

func spaceOf(ref format.Ref) [2]int64 { return [2]int64{ref.Offset, ref.End()} }

func TestSalvage(t *testing.T) {
	s := newStore(t)
	intact, plain := editedBlob(t, s)
	size := int64(len(plain))
	hole, rest := Range{1024, 512}, []Range{{0, 1024}, {1536, 700}}
	for name, c := range map[string]struct {
		destroy [2]int64
		want    Salvaged
		content []byte
	}{
		"chunk": {spaceOf(recordAt(t, intact, index.Place{First: 1})),
			Salvaged{size, false, []Range{{512, 512}}, []Range{}}, overwritten(plain, make([]byte, 512), 512)},
		"index":  {spaceOf(recordAt(t, intact, index.Place{Level: 1})), Salvaged{size, false, []Range{hole}, rest}, plain},
		"header": {[2]int64{0, format.HeaderSize}, Salvaged{size, true, []Range{hole}, rest}, plain},
	} {
		stored := bytes.Clone(intact)
		clear(stored[c.destroy[0]:c.destroy[1]])
		got, content := salvage(t, s, stored)
		if !reflect.DeepEqual(got, c.want) || !bytes.Equal(content, c.content) {
			t.Errorf("%s destroyed: got %+v, want %+v; same content: %v", name, got, c.want, bytes.Equal(content, c.content))
		}
	}
}

func TestSalvageIgnoresABlobKeptInsideABlob(t *testing.T) {
	s := newStore(t)
	outer := s.Create(newSimDisk(nil), FileOptions{}, Policy{Codec: codecNamed(t, "none")})
	inner, _ := editedBlob(t, s) // newer than the outer's records
	write(t, outer, inner, 0)
	must(t, outer.Close())
	stored := outer.backing.(*simDisk).content()
	clear(stored[:format.HeaderSize+format.FrameSize])
	if got, err := s.Salvage(t.Context(), newSimDisk(stored), discardAt{}, noProgress); !errors.Is(err, ErrNotBlob) {
		t.Errorf("got %+v, %v", got, err)
	}
}

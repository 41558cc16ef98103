package bundle

import (
	"bytes"
	"os"
	"reflect"
	"testing"

	"lz78fs/store"
)

func (a *archive) compact(live ...Range) {
	a.t.Helper()
	info, err := Compact(a.t.Context(), a.Dir, a.store, a.infos[0], live)
	must(a.t, err)
	must(a.t, os.Remove(a.path(a.infos[0])))
	a.infos[0] = info
}

func TestCompactionKeepsOnlyWhatIsLive(t *testing.T) {
	a := newArchive(t)
	a.setCodec("zstd:1")
	must(t, a.policy.Parity.UnmarshalText([]byte("5%")))
	kept, small, deleted := dense(text(1, 40_000)), dense(text(2, 100)), dense(random(3, 100_000))
	w := a.writer()
	keptRuns, _ := a.add(w, "kept", kept)
	a.add(w, "deleted", deleted)
	smallRuns, _ := a.add(w, "small", small)
	a.add(w, "deleted last", dense(random(4, 50_000)))
	a.flush(w)
	w.Close()
	old := a.infos[0]
	a.compact(Range{0, 123}, Range{123, 40_000 - 123}, Range{50_000, 10}, Range{140_000, 100})

	info := a.infos[0]
	if info.Number != old.Number || info.Tag == old.Tag || info.Live != 40_110 || info.Stored > old.Stored/4 {
		t.Errorf("%+v became %+v", old, info)
	}
	if plan, err := (store.Goal{Codec: &a.policy.Codec, ChunkSize: testChunk, Parity: &a.policy.Parity}).Plan(a.openFile(info)); err != nil || !plan.Met {
		t.Errorf("it is stored otherwise: %v", err)
	}
	a.verify(kept, keptRuns)
	a.verify(small, smallRuns)
	got, want, r := make([]byte, 100_000), make([]byte, 100_000), a.reader()
	copy(want[10_000:10_010], deleted.extents[0].data[10_000:])
	if must(t, r.ReadAt(1, got, 40_000)); !bytes.Equal(got, want) {
		t.Error("deleted content is left")
	}
	expectDamage(t, r.ReadAt(1, got[:1], 140_100), info.Name())
	if got, want := a.holdings(info), []Holding{{"kept", kept.size, keptRuns}, {"small", small.size, smallRuns}}; !reflect.DeepEqual(got, want) {
		t.Errorf("the list is %v, want %v", got, want)
	}
	for _, c := range []struct {
		file  model
		fresh int64
	}{{small, 0}, {kept, 0}, {deleted, deleted.size}} {
		if _, fresh := a.put("again", c.file); fresh != c.fresh {
			t.Errorf("a file of %d bytes took %d", c.file.size, fresh)
		}
	}
}

func TestCompactionNeedsOnlyTheLiveBytes(t *testing.T) {
	data := random(1, 100_000)
	for _, damaged := range [][]byte{data[90_000:][:16], []byte("the name"), []byte(footerMagic)} {
		a := newArchive(t)
		a.put("the name", dense(data))
		a.damage(a.infos[0], damaged)
		a.compact(Range{20_000, 30_000})
		a.verify(dense(data[20_000:50_000]), []Run{{0, 30_000, 1, 20_000}})
		a.holdings(a.infos[0])
	}
}

func TestAFailedCompactionLeavesNothing(t *testing.T) {
	a, data := newArchive(t), random(1, 100_000)
	a.put("file", dense(data))
	a.damage(a.infos[0], data[90_000:][:16])
	for _, live := range [][]Range{{{0, 95_000}}, {{10, 10}, {19, 5}}, {{-1, 5}}, {{5, -1}}, {{100_000, 1}}} {
		_, err := Compact(t.Context(), a.Dir, a.store, a.infos[0], live)
		expectDamage(t, err, a.infos[0].Name())
		a.expectOnlyKnownFiles()
	}
	failEachCall(t, func(a *archive) func() error {
		a.put("file", dense(data))
		return func() error {
			info, err := Compact(t.Context(), a.Dir, a.store, a.infos[0], []Range{{0, 40_000}})
			if err == nil {
				a.infos = append(a.infos, info)
			}
			return err
		}
	})
}

func TestWhatIsWorthCompacting(t *testing.T) {
	for _, c := range []struct {
		stored, unneeded int64
		want             bool
	}{{100, 4096, false}, {100, 4097, true}, {100_000, 9_999, false}, {100_000, 10_000, true}} {
		if got := IsWorthCompacting(Info{Live: 1 << 20, Stored: c.stored}, 1<<20-c.unneeded); got != c.want {
			t.Errorf("%+v gave %v", c, got)
		}
	}
}

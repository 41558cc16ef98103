package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"reflect"
	"slices"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

var _ Source = (*store.File)(nil)

func TestEqualContentIsStoredOnce(t *testing.T) {
	a, data := newArchive(t), text(1, 3*testContent)
	w := a.writer()
	runs, _ := a.add(w, "first", dense(data))
	// The copy meets a finished bundle, one that is being finished, and the open one.
	again, fresh := a.add(w, "copy", dense(data))
	if fresh != 0 || !slices.Equal(runs, again) {
		t.Errorf("a copy took %d bytes, and the runs %v in place of %v", fresh, again, runs)
	}
	a.flush(w)
	if _, fresh := a.add(w, "after the flush", dense(data)); fresh != 0 {
		t.Errorf("a copy after a flush took %d bytes", fresh)
	}
	if made, err := w.Flush(); err != nil || len(made) > 0 {
		t.Errorf("a copy made %v: %v", made, err)
	}
	if _, fresh := a.put("shifted", dense(data[:300_000], []byte("more"), data[300_000:])); fresh == 0 || fresh > maxPiece {
		t.Errorf("a shifted copy took %d bytes", fresh)
	}
}

func TestASampleOfHashesFindsMostOfACopy(t *testing.T) {
	a, m := newArchive(t), dense(random(1, 8*testContent))
	w := a.writer()
	w.index.limit = 16
	a.add(w, "first", m)
	runs, fresh := a.add(w, "copy", m)
	if len(w.index.locations) > w.index.limit || fresh > m.size/4 {
		t.Errorf("with %d hashes, a copy took %d bytes of %d", len(w.index.locations), fresh, m.size)
	}
	a.flush(w)
	a.verify(m, runs)
}

func TestEqualHashesAreNotEqualContent(t *testing.T) {
	a := newArchive(t)
	for seed := range uint64(2) {
		w := a.writer()
		w.hash = func([]byte) uint64 { return 7 }
		var files []model
		var runs [][]Run
		for i := range uint64(40) {
			m := dense(random(100*seed+i, 10_000))
			added, _ := a.add(w, "file", m)
			files, runs = append(files, m), append(runs, added)
			if i == 5 {
				a.flush(w)
			}
		}
		a.flush(w)
		for i, m := range files {
			a.verify(m, runs[i])
		}
	}
}

func TestDamageNeverStandsInForAFile(t *testing.T) {
	data := random(1, 200_000)
	for name, harm := range map[string]func(a *archive){
		"piece":   func(a *archive) { a.damage(a.infos[0], data[100_000:][:16]) },
		"footer":  func(a *archive) { a.damage(a.infos[0], []byte(footerMagic)) },
		"missing": func(a *archive) { must(a.t, os.Remove(a.path(a.infos[0]))) },
	} {
		t.Run(name, func(t *testing.T) {
			a := newArchive(t)
			a.put("first", dense(data))
			harm(a)
			if _, fresh := a.put("copy", dense(data)); fresh == 0 || name == "piece" && fresh == int64(len(data)) {
				t.Errorf("a copy took %d bytes", fresh)
			}
			if _, fresh := a.put("third", dense(data)); fresh != 0 {
				t.Errorf("a third copy took %d bytes", fresh)
			}
		})
	}
}

func TestHolesStayHoles(t *testing.T) {
	some := random(1, minHole)
	for name, c := range map[string]struct {
		file model
		want []Range
	}{
		"empty":           {},
		"all hole":        {file: model{size: math.MaxInt64}},
		"small hole":      {model{3 * minHole, []extent{{0, some}, {2 * minHole, some}}}, []Range{{0, minHole}, {2 * minHole, minHole}}},
		"aligned zeros":   {dense(some, make([]byte, 2*scanBlock), some), []Range{{0, scanBlock}, {2 * scanBlock, 2 * minHole}}},
		"data at the end": {model{math.MaxInt64, []extent{{math.MaxInt64 - 5, some[:5]}}}, []Range{{math.MaxInt64 - 5, 5}}},
	} {
		runs, _ := newArchive(t).put(name, c.file)
		var got []Range
		for _, r := range runs {
			if last := len(got) - 1; last >= 0 && got[last].end() == r.At {
				got[last].Length += r.Length
			} else {
				got = append(got, Range{r.At, r.Length})
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: the runs cover %v, want %v", name, got, c.want)
		}
	}
}

func TestRunsAreBounded(t *testing.T) {
	a := newArchive(t)
	w := a.writer()
	w.limits.runs, w.limits.content = 16, 8<<20
	repeated := dense(slices.Repeat(slices.Concat(random(1, scanBlock), make([]byte, scanBlock)), 20))
	runs, _ := a.add(w, "repeated", repeated)
	var sparse model
	for range 17 {
		sparse.extents, sparse.size = append(sparse.extents, extent{sparse.size, []byte("x")}), sparse.size+1<<20
	}
	if _, _, err := w.Add("sparse", sparse, nil); !errors.Is(err, errTooManyRuns) {
		t.Errorf("too many holes gave %v", err)
	}
	a.flush(w)
	a.verify(repeated, runs)
}

// failing is a Source that cannot be read beyond some offset.
type failing struct {
	model
	from int64
	err  error
}

func (f failing) ReadAt(p []byte, offset int64) (int, error) {
	if offset+int64(len(p)) > f.from {
		return 0, f.err
	}
	return f.model.ReadAt(p, offset)
}

func TestAnUnreadableSourceLeavesTheWriterUsable(t *testing.T) {
	a, m := newArchive(t), dense(random(1, 3*testContent))
	w := a.writer()
	for cause, want := range map[error]error{unix.EIO: unix.EIO, io.EOF: io.ErrUnexpectedEOF} {
		_, _, err := w.Add("bad", failing{m, 2 * testContent, cause}, nil)
		if _, ok := errors.AsType[*SourceError](err); !ok || !errors.Is(err, want) {
			t.Errorf("%v gave %v", cause, err)
		}
	}
	runs, _ := a.add(w, "good", m)
	a.flush(w)
	a.verify(m, runs)
}

// failEachCall fails one write or sync in each round of work, until a round needs no more calls than were let through.
func failEachCall(t *testing.T, prepare func(a *archive) (work func() error)) {
	for at := int64(1); ; at++ {
		a := newArchive(t)
		work := prepare(a)
		var calls atomic.Int64
		a.Before = func(string, string) error {
			if calls.Add(1) >= at {
				return unix.ENOSPC
			}
			return nil
		}
		err := work()
		a.expectOnlyKnownFiles()
		if hasFailed := calls.Load() >= at; hasFailed != errors.Is(err, unix.ENOSPC) {
			t.Fatalf("call %d of %d: %v", at, calls.Load(), err)
		} else if !hasFailed {
			return
		}
	}
}

func TestAFailedCallEndsTheWriterAndLeavesNothing(t *testing.T) {
	m := dense(random(1, maxPiece+maxPiece/2))
	failEachCall(t, func(a *archive) func() error {
		must(t, a.policy.Parity.UnmarshalText([]byte("5%")))
		return func() error {
			w := a.writer()
			defer w.Close()
			w.limits.content = maxPiece
			runs, _, addErr := w.Add("file", m, nil)
			made, err := w.Flush()
			if a.infos = made; err == nil {
				must(t, addErr)
				a.verify(m, runs)
			} else if _, _, later := w.Add("later", m, nil); later == nil {
				t.Errorf("the Writer went on after %v", err)
			}
			return err
		}
	})
}

func TestFlushSyncsEachBundleAndThenTheDirectory(t *testing.T) {
	a := newArchive(t)
	var synced []string
	a.Before = func(call, name string) error {
		if call == "sync" {
			synced = append(synced, name)
		}
		return nil
	}
	a.put("file", dense(random(1, testContent+maxPiece)))
	if want := []string{a.infos[0].Name(), a.infos[1].Name(), "."}; !slices.Equal(synced, want) {
		t.Errorf("synced %q, want %q", synced, want)
	}
}

func TestABundleThatReadsBackWrongIsRefused(t *testing.T) {
	data := random(1, 50_000)
	other := newArchive(t)
	other.put("file", dense(data[:49_999], []byte{^data[49_999]}))
	for name, harm := range map[string]func(a *archive, info Info){
		"damaged": func(a *archive, info Info) { a.damage(info, data[:16]) },
		"another": func(a *archive, info Info) {
			stored, err := os.ReadFile(other.path(other.infos[0]))
			must(t, errors.Join(err, os.WriteFile(a.path(info), stored, 0o600)))
		},
	} {
		a := newArchive(t)
		must(t, a.policy.Parity.UnmarshalText([]byte("50%")))
		a.Before = func(call, file string) error {
			if number, tag, ok := ParseName(file); ok && call == "sync" {
				harm(a, Info{Number: number, Tag: tag})
			}
			return nil
		}
		w := a.writer()
		a.add(w, "file", dense(data))
		if _, err := w.Flush(); !errors.Is(err, errDiffers) {
			t.Errorf("%s: %v", name, err)
		}
		a.expectOnlyKnownFiles()
	}
}

func TestCloseDeletesWhatNoFlushReturned(t *testing.T) {
	a := newArchive(t)
	ctx, cancel := context.WithCancel(t.Context())
	w, err := NewWriter(ctx, a.Dir, a.store, a.policy, nil)
	must(t, err)
	w.limits.content = testContent
	a.add(w, "kept", dense(random(1, 100)))
	a.flush(w)
	a.add(w, "dropped", dense(random(2, 3*testContent)))
	cancel()
	if _, _, err := w.Add("late", dense([]byte("x")), nil); !errors.Is(err, context.Canceled) {
		t.Errorf("after a cancellation: %v", err)
	}
	w.Close()
	a.expectOnlyKnownFiles()
}

func TestNewBundlesArePrivateTidyAndNumberedLast(t *testing.T) {
	a := newArchive(t)
	a.infos = []Info{{Number: 41}, {Number: 7}}
	a.put("file", dense([]byte("tiny")))
	info := a.infos[2]
	st, err := os.Stat(a.path(info))
	if must(t, err); info.Number != 42 || st.Mode() != 0o600 || st.Size() != info.Stored {
		t.Errorf("%+v has the mode %v and the length %d", info, st.Mode(), st.Size())
	}
	if plan, err := (store.Goal{Codec: &a.policy.Codec}).Plan(a.openFile(info)); err != nil || !plan.Met || info.Stored > 512 {
		t.Errorf("%+v has waste: %v", info, err)
	}
	if _, err := NewWriter(t.Context(), a.Dir, a.store, a.policy, []Info{{Number: math.MaxUint64}}); err == nil {
		t.Error("the numbers wrapped")
	}
}

func TestTheListNamesCopiesToo(t *testing.T) {
	a, old, added := newArchive(t), dense([]byte("old content")), dense([]byte("new"))
	a.put("a/old", old)
	w := a.writer()
	a.add(w, "b/old", old)
	a.add(w, "b/empty", model{})
	a.add(w, "b/new", added)
	a.add(w, "c/new", added)
	a.flush(w)
	want := []Holding{{"b/old", 11, []Run{{0, 11, 1, 0}}}, {"b/new", 3, []Run{{0, 3, 2, 0}}}, {"c/new", 3, []Run{{0, 3, 2, 0}}}}
	if got := a.holdings(a.infos[1]); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestLoadingDecodesOnlyTheTables(t *testing.T) {
	a := newArchive(t)
	a.put(string(random(1, 10_000)), dense(random(2, 100_000)))
	before := a.store.Counters().BytesDecoded
	a.writer()
	if decoded := a.store.Counters().BytesDecoded - before; decoded > 500 {
		t.Errorf("decoded %d bytes", decoded)
	}
}

func TestAnEstimateIsCloseAndWritesNothing(t *testing.T) {
	a := newArchive(t)
	a.setCodec("lz78:1")
	must(t, a.policy.Parity.UnmarshalText([]byte("10%")))
	estimator, err := NewEstimator(t.Context(), backing.File{}, a.store, a.policy, nil)
	must(t, err)
	estimator.limits.content = testContent
	var stored [2]float64
	for i, w := range []*Writer{estimator, a.writer()} {
		for seed := range uint64(12) {
			a.add(w, fmt.Sprint(seed), dense(text(seed%6, 100_000)))
		}
		made, err := w.Flush()
		must(t, err)
		for _, info := range made {
			stored[i] += float64(info.Stored)
		}
		w.Close()
	}
	if math.Abs(stored[0]/stored[1]-1) > 0.02 {
		t.Errorf("estimated %v bytes, and stored %v", stored[0], stored[1])
	}
}

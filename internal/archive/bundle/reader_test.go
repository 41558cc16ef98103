package bundle

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

func expectDamage(t *testing.T, err error, name string) {
	t.Helper()
	if !errors.Is(err, unix.EIO) || errors.Is(err, os.ErrNotExist) || !strings.Contains(err.Error(), name) {
		t.Errorf("want EIO for %s, got %v", name, err)
	}
}

func TestWhatIsNotThereIsDamage(t *testing.T) {
	a, p := newArchive(t), make([]byte, 10)
	a.put("file", dense(random(1, 100)))
	info, r := a.infos[0], a.reader()
	for _, offset := range []int64{-1, 91, testChunk, info.Size, math.MaxInt64} {
		expectDamage(t, r.ReadAt(1, p, offset), info.Name())
	}
	expectDamage(t, r.ReadAt(77, p, 0), "77")
	r.Forget(1)
	a.infos[0].Size++
	expectDamage(t, r.ReadAt(1, p, 0), info.Name())
	a.infos[0] = info
	must(t, r.ReadAt(1, p, 90))
	r.Forget(1)
	must(t, os.Remove(a.path(info)))
	expectDamage(t, r.ReadAt(1, p, 0), info.Name())
	must(t, unix.Mkfifo(a.path(info), 0o600))
	expectDamage(t, r.ReadAt(1, p, 0), info.Name())
	r.Close()
	if err := r.ReadAt(1, p, 0); !errors.Is(err, os.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestParityMakesUpForDamage(t *testing.T) {
	a, data := newArchive(t), random(1, 100_000)
	must(t, a.policy.Parity.UnmarshalText([]byte("20%")))
	a.put("file", dense(data))
	a.damage(a.infos[0], data[50_000:][:16])
	var healed string
	r := NewReader(a.Dir, a.store, a.lookUp, func(name string, _ *store.DamageError) { healed = name })
	defer r.Close()
	got := make([]byte, 16)
	if must(t, r.ReadAt(1, got, 50_000)); !bytes.Equal(got, data[50_000:][:16]) || healed != a.infos[0].Name() {
		t.Errorf("read %x, and heard of %q", got, healed)
	}
}

func TestAnOutdatedLookUpIsRepeated(t *testing.T) {
	a := newArchive(t)
	a.put("file", dense([]byte("content")))
	for _, isForgotten := range []bool{false, true} {
		var r *Reader
		lookUps := 0
		r = NewReader(a.Dir, a.store, func(number uint64) (Info, error) {
			info := a.infos[0]
			if lookUps++; lookUps == 1 && isForgotten {
				r.Forget(number)
			} else if lookUps == 1 {
				info.Tag++
			}
			return info, nil
		}, nil)
		if must(t, r.ReadAt(1, make([]byte, 7), 0)); lookUps != 2 {
			t.Errorf("%d look-ups", lookUps)
		}
		r.Forget(1)
		if a.IsOpen(a.infos[0].Name()) {
			t.Error("the file is open after Forget")
		}
	}
}

func TestManyReadersShareFewOpenBundles(t *testing.T) {
	const bundles = maxOpen + 8
	a := newArchive(t)
	w := a.writer()
	for number := range uint64(bundles) {
		a.add(w, "file", dense(random(number+1, 100)))
		a.flush(w)
	}
	w.Close()
	r := a.reader()
	var readers sync.WaitGroup
	for seed := range uint64(4) {
		readers.Go(func() {
			choice, got := rand.New(rand.NewPCG(seed, 0)), make([]byte, 100)
			for range 500 {
				number := 1 + choice.Uint64N(bundles)
				if choice.IntN(20) == 0 {
					r.Forget(number)
				} else if err := r.ReadAt(number, got, 0); err != nil || !bytes.Equal(got, random(number, 100)) {
					t.Errorf("bundle %d reads wrong: %v", number, err)
				}
			}
		})
	}
	readers.Wait()
	if r.Forget(1); len(r.open) > maxOpen {
		t.Errorf("%d bundles are open", len(r.open))
	}
	if r.Close(); a.IsOpen(a.infos[1].Name()) {
		t.Error("a file is open after Close")
	}
}

func TestEachChunkIsDecodedOnceAndOnlyWhenLikelyToBeRead(t *testing.T) {
	const chunks, small = 8, 8 << 10
	a := newArchive(t)
	a.policy.ChunkSize = 0
	w := a.writer()
	w.limits.content = MaxContent
	a.add(w, "file", dense(random(1, chunks*defaultChunkSize)))
	a.flush(w)
	var roughlyInOrder []int64
	for i := range int64(chunks * defaultChunkSize / small) {
		roughlyInOrder = append(roughlyInOrder, (i^0x95)*small)
	}
	for name, c := range map[string]struct {
		offsets []int64
		chunks  int64
	}{
		"random":           {[]int64{5 << 20, 1 << 20, 3<<20 + 999}, 3},
		"dense":            {[]int64{90_000, 0, 500_000, 30_000}, 2},
		"roughly in order": {roughlyInOrder, chunks},
	} {
		r, before := a.reader(), a.store.Counters().BytesDecoded
		for _, offset := range c.offsets {
			must(t, r.ReadAt(1, make([]byte, small), offset))
		}
		r.Close()
		if got := (a.store.Counters().BytesDecoded - before) / defaultChunkSize; got != c.chunks {
			t.Errorf("%s: decoded %d chunks, want %d", name, got, c.chunks)
		}
	}
}

package catalogue

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// history runs a workload that goes on after errors, and notes which states a crash may leave.
type history struct {
	*fixture
	c     *Catalogue
	state model
	// possible has each state since the last sync, and those of failed edits. A kill leaves one from acknowledged on.
	possible     []model
	acknowledged int
	failures     int
	// faultless says that no call fails, so that a sync must reach both sides.
	faultless bool
	noted     []crash
}

func newHistory(f *fixture) *history {
	return &history{fixture: f, state: model{}, possible: []model{{}}}
}

func (h *history) succeeded(err error) bool {
	if err != nil {
		h.failures++
	}
	return err == nil
}

func (h *history) apply(edits []Record) {
	next := maps.Clone(h.state).with(edits)
	h.possible = append(h.possible, next)
	if h.succeeded(h.c.Apply(edits...)) {
		h.state, h.acknowledged = next, len(h.possible)-1
	}
}

func (h *history) synced(err error) {
	if h.succeeded(err) {
		h.possible, h.acknowledged = []model{h.state}, 0
	}
	if h.faultless {
		h.expectDurableTwice("after a sync", h.c)
	}
}

func (h *history) reopen() {
	var err error
	if h.c, err = Open(h.dir, h.store, true); !h.succeeded(err) {
		h.c, err = Open(h.dir, h.store, true)
		must(h, err)
	}
}

func deletions(first, count int) (edits []Record) {
	for i := range count {
		edits = append(edits, Record{Key: numbered(first + i)})
	}
	return edits
}

// run leaves the catalogue open.
func (h *history) run() {
	r := seeded(1)
	h.reopen()
	h.apply(span(r, 0, 40, 1000))
	h.synced(h.c.Sync())
	h.apply(span(r, 5, 2, 700))
	h.synced(h.c.Fold())
	h.apply(deletions(3, 4))
	h.apply(span(r, 50, 3, 400))
	h.synced(h.c.Close())
	h.reopen()
	h.apply(span(r, 1, 1, 10))
	h.synced(h.c.Fold())
	h.apply(deletions(0, 30))
	h.disk.fill()
	h.synced(h.c.Fold())
	h.apply(span(r, 60, 2, 600))
	h.synced(h.c.Sync())
	h.apply(span(r, 61, 2, 600))
}

// expectOneOf opens what a crash has left, first to read and then to write.
func (f *fixture) expectOneOf(what string, files image, possible []model) {
	f.Helper()
	f.install(files)
	reader, err := Open(f.dir, f.store, false)
	if err != nil {
		f.Fatalf("%s: %v", what, err)
	}
	found, err := contents(reader, "", "")
	must(f, reader.Close())
	if err != nil || !slices.ContainsFunc(possible, func(m model) bool { return maps.Equal(m, found) }) {
		f.Fatalf("%s: %d records, which is no possible state; %v", what, len(found), err)
	}
	c := f.open(true)
	found.expect(f, c)
	expectSound(f, c)
	expectExactAccounts(f, c)
	f.expectDurableTwice(what, c)
	must(f, c.Close())
}

// expectDurableTwice requires each side alone to have c's state in what has been synced.
func (f *fixture) expectDurableTwice(what string, c *Catalogue) {
	f.Helper()
	synced := func(name string) []byte {
		if n := f.disk.durable[name]; n != nil {
			return n.durable
		}
		return nil
	}
	for _, s := range sides {
		r, err := logsOf(synced(logName(s)), nil).replay()
		if err != nil || r.sequence != c.Sequence() {
			f.Fatalf("%s: %s is not durable: %v", what, logName(s), err)
		}
		for _, info := range r.header.files {
			if name := pageFileName(info.number, s); xxh3.Hash(synced(name)) != info.checksum {
				f.Fatalf("%s: %s is not durable", what, name)
			}
		}
	}
}

type crash struct {
	what     string
	files    image
	possible []model
}

// crashes are those before one call.
func (h *history) crashes(r *rand.Rand, what string, powerCuts int) []crash {
	found := []crash{{"kill " + what, h.disk.afterKill(), h.possible[h.acknowledged:]}}
	for range powerCuts {
		found = append(found, crash{"power cut " + what, h.disk.afterPowerCut(r), h.possible})
	}
	return found
}

func (h *history) noteCrashes(r *rand.Rand, powerCuts int) {
	h.disk.bend(func(call, name string) error {
		if call != "read" && call != "open" {
			h.noted = append(h.noted, h.crashes(r, fmt.Sprint("before ", call, " of ", name), powerCuts)...)
		}
		return nil
	})
}

func TestCrashAtEachCall(t *testing.T) {
	h, r, scratch := newHistory(newFixture(t)), seeded(2), newFixture(t)
	h.faultless = true
	h.noteCrashes(r, rounds(2))
	h.run()
	must(t, h.c.Close())
	if h.failures > 0 {
		t.Fatalf("%d steps failed", h.failures)
	}
	for _, c := range h.noted {
		scratch.expectOneOf(c.what, c.files, c.possible)
	}
}

// TestCrashDuringRecovery starts from a kill halfway through a switch, and from one halfway through an edit.
func TestCrashDuringRecovery(t *testing.T) {
	r, scratch := seeded(3), newFixture(t)
	for _, fold := range []bool{false, true} {
		h := newHistory(newFixture(t))
		h.reopen()
		h.apply(span(r, 0, 20, 500))
		h.synced(h.c.Sync())
		killed := false
		h.disk.bend(func(call, name string) error {
			killed = killed || call == "write" && name == logName(sideB) || call == "sync" && name == logName(sideA)
			if killed && call == "sync" {
				return errSkipped
			} else if killed {
				return unix.EIO
			}
			return nil
		})
		if fold {
			_ = h.c.Fold()
		} else {
			h.apply(span(r, 0, 5, 500))
		}
		_ = h.c.Close()
		h.noteCrashes(r, rounds(6))
		h.reopen()
		h.expectDurableTwice("after recovery", h.c)
		must(t, h.c.Close())
		for _, c := range h.noted {
			scratch.expectOneOf(c.what, c.files, c.possible)
		}
	}
}

// TestEachCallFails leaves reads, opens and ENOSPC to a sample, except under LZ78FS_SOAK.
func TestEachCallFails(t *testing.T) {
	f, r := newFixture(t), seeded(4)
	empty := f.disk.afterKill()
	sample := max(1, 7/rounds(1))
	for _, kind := range []struct {
		calls   []string
		failure error
		step    int
	}{
		{[]string{"write", "sync", "truncate", "rename", "unlink"}, unix.EIO, 1},
		{[]string{"read", "open"}, unix.EIO, sample},
		{[]string{"write", "sync"}, unix.ENOSPC, sample},
	} {
		failure := kind.failure
		for failAt, calls := 0, 1; failAt < calls; failAt += kind.step {
			f.install(empty)
			h, what := newHistory(f), "nothing"
			calls = 0
			f.disk.bend(func(call, name string) error {
				if !slices.Contains(kind.calls, call) {
					return nil
				}
				if calls++; calls-1 != failAt {
					return nil
				}
				what = fmt.Sprintf("after %v in call %d, %s of %s", failure, failAt, call, name)
				return failure
			})
			h.run()
			f.disk.bend(nil)
			h.state.expect(t, h.c)
			crashes := h.crashes(r, what, 1)
			must(t, h.c.Close())
			c := crashes[failAt%2]
			f.expectOneOf(c.what, c.files, c.possible)
		}
	}
}

func TestOneLogFailsForGood(t *testing.T) {
	for _, s := range sides {
		f := newFixture(t)
		h := newHistory(f)
		f.disk.bend(func(call, name string) error {
			if name == logName(s) {
				return unix.EIO
			}
			return nil
		})
		h.run()
		h.synced(h.c.Close())
		if h.failures > 0 {
			t.Errorf("%d steps failed without %s", h.failures, logName(s))
		}
		f.expectOneOf("without "+logName(s), f.disk.afterPowerCut(seeded(5)), h.possible)
	}
}

func TestNothingIsAcknowledgedWhileBothLogsFail(t *testing.T) {
	for _, failing := range []string{"write", "sync"} {
		f, r := newFixture(t), seeded(6)
		h := newHistory(f)
		h.reopen()
		h.apply(span(r, 0, 3, 300))
		f.disk.bend(func(call, name string) error {
			if call == failing && (name == logName(sideA) || name == logName(sideB)) {
				return unix.EIO
			}
			return nil
		})
		h.apply(span(r, 3, 3, 300))
		if slices.Contains([]error{h.c.Sync(), h.c.Sync(), h.c.Apply(span(r, 6, 1, 1)...)}, nil) {
			t.Fatalf("a success while each %s fails", failing)
		}
		h.state.expect(t, h.c)
		f.disk.bend(nil)
		must(t, h.c.Sync())
		files := f.disk.afterPowerCut(r)
		must(t, h.c.Close())
		f.expectOneOf(failing, files, []model{h.state})
	}
}

func TestBatchesBeyondATornOneStayDead(t *testing.T) {
	f := newFixture(t)
	c, torn := f.open(true), Record{"torn", []byte("1")}
	must(t, c.Apply(torn))
	must(t, c.Apply(Record{"later", []byte("2")}))
	files := f.disk.afterKill()
	must(t, c.Close())
	for _, s := range sides {
		files[logName(s)][headerSize+frameSize+1] ^= 1
	}
	f.install(files)
	must(t, f.open(true).Apply(torn))
	model{"torn": "1"}.expect(t, f.open(false))
}

func TestIdleSyncAndFoldMakeNoCall(t *testing.T) {
	f := newFixture(t)
	c := f.open(true)
	must(t, c.Apply(span(seeded(7), 0, 10, 10)...))
	must(t, c.Fold())
	f.disk.bend(func(call, name string) error {
		t.Errorf("%s of %s", call, name)
		return nil
	})
	must(t, errors.Join(c.Sync(), c.Fold(), c.Close()))
}

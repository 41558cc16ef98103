package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// promise is what a file may hold after a crash.
type promise struct {
	contents [][]byte
	mayFail  bool // it was created or emptied, and not synced since
}

func (p promise) with(content []byte) promise {
	return promise{append(slices.Clip(p.contents), content), p.mayFail}
}

func (p promise) check(s *Store, stored []byte) error {
	got, err := plainOf(s, stored)
	if err != nil {
		if p.mayFail && (isDamage(err) || errors.Is(err, ErrNotBlob)) {
			return nil
		}
		return err
	}
	if !slices.ContainsFunc(p.contents, func(c []byte) bool { return bytes.Equal(c, got) }) {
		return fmt.Errorf("holds %d bytes that no permitted commit had", len(got))
	}
	return nil
}

// world is what a daemon finds when it starts.
type world struct {
	disk    *simDisk
	missing bool    // the file is yet to be created
	cut     promise // what a power cut may leave
	history string
}

func newWorld(stored, plain []byte, name string) world {
	return world{newSimDisk(stored), stored == nil, promise{[][]byte{plain}, stored == nil}, name}
}

// crashSearch cuts the power, and kills the daemon, before every call that could change the disk.
type crashSearch struct {
	*testing.T
	store       *Store
	random      *rand.Rand
	cutsPerCall int
	// follows picks the crashes after which another daemon carries on.
	follows     func() bool
	followsCuts bool

	powerCuts, lives, conversions, compactions int
	broken                                     []error
}

func newCrashSearch(t *testing.T, cutsPerCall int) *crashSearch {
	c := &crashSearch{T: t, store: newTinyStore(), random: seeded(-1), cutsPerCall: cutsPerCall}
	t.Cleanup(c.store.Close)
	return c
}

type crashState struct {
	what    string
	stored  []byte
	promise promise
}

// live runs one daemon's steps, checks each crash that could end it, and
// returns the worlds that the chosen ones leave.
func (c *crashSearch) live(start world, w *workload, steps int, draw func(i, size int) step) (after []world) {
	c.lives++
	disk, history := start.disk, start.history+"; then"
	model, err := plainOf(c.store, disk.Content())
	if err != nil {
		return nil // an unsynced new file, lost to a power cut
	}
	cut, killed := start.cut.with(model), promise{contents: [][]byte{model}}
	var states []crashState
	crash := func(when string) {
		states = append(states, crashState{history + ", kill " + when, disk.Visible(), killed})
		if c.follows() {
			after = append(after, world{disk: disk.AfterKill(), cut: cut, history: history + ", kill " + when})
		}
		seen := map[string]bool{}
		for range c.cutsPerCall {
			image, what := disk.AfterPowerCut(c.random), history+", power cut "+when
			if seen[string(image)] {
				continue
			}
			states, seen[string(image)] = append(states, crashState{what, image, cut}), true
			if c.powerCuts++; c.followsCuts && c.follows() {
				after = append(after, world{disk: newSimDisk(image), history: what})
			}
		}
	}
	disk.Before = func(call string) error {
		if call != "read" && call != "size" && call != "time" && call != "flush" {
			crash("before " + call)
		}
		return nil
	}
	f, err := w.open(c.store, disk, start.missing)
	must(c, err)
	for i := range steps {
		next, wasClassic := draw(i, len(model)), f.Info().IsClassic()
		disk.Lock()
		length := len(disk.Visible())
		if history += " " + next.name; next.commits() {
			cut, killed = cut.with(model), killed.with(model)
		} else if model = next.apply(model); next.name == "empty" {
			cut, killed = cut.with(nil), killed.with(nil)
			cut.mayFail = true
		}
		disk.Unlock()
		must(c, next.finish(f))
		_, edited := f.ModTime()
		disk.Lock()
		if next.commits() {
			killed = promise{contents: [][]byte{model}}
		}
		if next.name == "sync" {
			cut = killed
		}
		if next.name == "sync" && len(model) > 0 {
			// What was synced may be damaged, but must not quietly turn into something older.
			flipped := disk.Visible()
			flipped[len(flipped)-1-c.random.IntN(min(len(flipped), 200))] ^= 1
			if edited && !f.Info().IsClassic() {
				states = append(states, crashState{history + ", a flipped bit", flipped, promise{killed.contents, true}})
			}
		}
		crash("after it")
		met, compacted := states, next.name == "reopen" && len(disk.Visible()) < length*2/3
		states = nil
		disk.Unlock()
		if c.judge(met); compacted {
			c.compactions++
		}
		if wasClassic && !f.Info().IsClassic() && f.Size() > 0 {
			c.conversions++
		}
		if next.name == "reopen" {
			f, err = w.open(c.store, disk, false)
			must(c, err)
		}
	}
	disk.Lock()
	disk.Before = nil
	disk.Unlock()
	must(c, f.Close())
	return after
}

func (c *crashSearch) judge(states []crashState) {
	for _, state := range states {
		if err := state.promise.check(c.store, state.stored); err != nil {
			c.broken = append(c.broken, fmt.Errorf("%s: %w", state.what, err))
		}
	}
}

// idle lets the timer commit, and a new file grow old.
var idle = step{name: "idle", run: func(*File) error {
	time.Sleep(time.Hour)
	return nil
}}

// wander runs a random workload, and goes on from one of its crashes, four times over.
func (c *crashSearch) wander(seed int, mutant bool) {
	w := newWorkload(seed)
	stored, plain := w.start()
	start := newWorld(stored, plain, fmt.Sprint("seed ", seed))
	c.follows, c.followsCuts = func() bool { return c.random.IntN(8) == 0 }, true
	for _, steps := range []int{25, 3, 3, 10} {
		start.disk.CanPunch, start.disk.ShortWrites, start.disk.LoseSyncBeforeHeader = seed%2 == 0, seed%3 == 0, mutant
		after := c.live(start, w, steps, func(_, size int) step {
			if w.random.IntN(30) == 0 {
				return idle
			}
			return w.next(size)
		})
		if len(after) == 0 {
			return
		}
		start = after[c.random.IntN(len(after))]
	}
}

func (c *crashSearch) wantNothingBroken() {
	if len(c.broken) > 0 {
		c.Fatalf("%d broken promises, the first: %v", len(c.broken), c.broken[0])
	}
	c.Logf("%d power cuts in %d lives, across %d conversions and %d compactions", c.powerCuts, c.lives, c.conversions, c.compactions)
}

func TestCrashesKeepThePromises(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := newCrashSearch(t, 1)
		for seed := 0; len(c.broken) == 0 && (c.powerCuts < rounds(10_000, 250_000) || c.conversions*c.compactions == 0 && seed < 100); seed++ {
			c.wander(seed, false)
		}
		if c.wantNothingBroken(); c.conversions == 0 || c.compactions == 0 {
			t.Error("the workloads must convert and compact")
		}
	})
}

func TestCrashTestNoticesAMissingSyncBeforeTheHeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrashSearch(t, 1)
		for seed := 1; seed < 50 && len(c.broken) == 0; seed++ {
			c.wander(seed, true)
		}
		if len(c.broken) == 0 {
			t.Fatalf("%d power cuts broke nothing", c.powerCuts)
		}
		t.Log(c.broken[0])
	})
}

// tryEveryRow runs each life, and after each of its crashes each life again.
func (c *crashSearch) tryEveryRow(start world, w *workload, lives [][]step, crashes int) {
	for _, steps := range lives {
		again := start
		again.disk, c.follows = start.disk.AfterKill(), func() bool { return crashes > 0 }
		for _, next := range c.live(again, w, len(steps), func(i, _ int) step { return steps[i] }) {
			c.tryEveryRow(next, w, lives, crashes-1)
		}
	}
}

// A killed daemon leaves changes that look durable and are not.
func TestEveryRowOfKillsAndAPowerCut(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c, w := newCrashSearch(t, 1+rounds(20, 20)), &workload{policy: Policy{ChunkSize: 1024}}
		old, fresh := logText(seeded(1), 1500), randomBytes(seeded(2), 1000)
		overwrite, empty := writeStep(fresh, 0), truncateStep(0)
		lives := [][]step{{overwrite, closeStep}, {empty, closeStep}, {empty, overwrite, closeStep}, {truncateStep(1500), closeStep}}
		// Holes need no record, so nothing but its log tells this file from what it was before.
		sparse := newSimDisk(nil)
		f := c.store.Create(sparse, FileOptions{OnUnmarked: func() {}}, w.policy)
		must(t, errors.Join(f.Truncate(1500), f.Sync(false), writeStep(old[:100], 0).run(f), f.Close()))
		for _, start := range []world{
			newWorld(sparse.Content(), resized(bytes.Clone(old[:100]), 1500), "unmarked"),
			newWorld(classicHuffman(old), old, "Huffman"), newWorld(classicLZ78(old), old, "LZ78"),
			newWorld([]byte{}, nil, "empty"), newWorld(blobOf(t, c.store, old, w.policy).Content(), old, "blob"),
		} {
			c.tryEveryRow(start, w, lives, max(rounds(1, 2), 1))
		}
		c.wantNothingBroken()
	})
}

// Changes of one length and place, again and again, give a stale one every chance to pass for new.
func TestEveryRowOfCrashesAmongLoggedChanges(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c, w := newCrashSearch(t, 0), &workload{policy: Policy{ChunkSize: 1024, Codec: codecNamed(t, "none")}, small: true, maxSize: 3}
		old := logText(seeded(1), 1500)
		a, b, x := writeStep(randomBytes(seeded(2), 400), 1400), writeStep(randomBytes(seeded(3), 400), 100), writeStep(randomBytes(seeded(4), 400), 1400)
		roomy, tight := newWorld(blobOf(t, c.store, old, w.policy).Content(), old, "roomy"), newWorld(blobOf(t, c.store, old[:1000], w.policy).Content(), old[:1000], "tight")
		for i, first := range []struct {
			start world
			steps []step
		}{
			{roomy, []step{a, flushStep, b, closeStep}},
			{newWorld(nil, nil, "new"), []step{writeStep(old[:10], 0), syncStep, b, syncStep, truncateStep(0), writeStep(old[:1000], 0), flushStep}},
			{roomy, []step{a, flushStep, truncateStep(1450), flushStep, a, closeStep}},
			{roomy, []step{a, flushStep, b, syncStep, x, flushStep, a, idle, b, closeStep}},
			{tight, []step{a, closeStep, b, flushStep, a, closeStep}},
		} {
			first.start.disk, c.cutsPerCall, c.followsCuts = first.start.disk.AfterKill(), rounds([]int{400, 400, 10, 10, 10}[i], 400), true
			c.follows = func() bool { return true }
			after := c.live(first.start, w, len(first.steps), func(i, _ int) step { return first.steps[i] })
			c.cutsPerCall = 1
			for _, next := range after {
				c.tryEveryRow(next, w, [][]step{{x, closeStep}, {a, syncStep}}, 0)
			}
		}
		c.wantNothingBroken()
	})
}

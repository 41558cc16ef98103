package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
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

type crashState struct {
	what    string
	stored  []byte
	promise promise
}

// crashTally counts the crash states by the step that they interrupted.
type crashTally struct {
	powerCuts, conversions, compactions int
	broken                              []error
}

// run cuts the power, and kills the process, before every call of a workload that could change the disk.
func (tally *crashTally) run(t *testing.T, seed int, mutant bool) {
	s, w, random := newTinyStore(), newWorkload(seed), seeded(-seed)
	defer s.Close()
	stored, model := w.start()
	disk := newSimDisk(stored)
	disk.canPunch, disk.shortWrites, disk.loseSyncBeforeHeader = seed%2 == 0, seed%3 == 0, mutant
	cut, killed := promise{[][]byte{model}, stored == nil}, promise{contents: [][]byte{model}}
	var states []crashState
	var headers int
	disk.before = func(call string) error {
		if call == "header" {
			headers++
		}
		if call != "read" && call != "size" {
			states = append(states,
				crashState{"power cut before " + call, disk.afterPowerCut(random), cut},
				crashState{"kill before " + call, bytes.Clone(disk.data), killed})
		}
		return nil
	}
	locked := func(change func()) {
		disk.mu.Lock()
		defer disk.mu.Unlock()
		change()
	}
	f, err := w.open(s, disk, stored == nil)
	must(t, err)
	for i := range 40 {
		next, wasClassic := w.next(len(model)), f.Info().IsClassic()
		locked(func() {
			headers = 0
			if next.commits() {
				cut, killed = cut.with(model), killed.with(model)
			} else if model = next.apply(model); next.name == "empty" {
				cut, killed = cut.with(nil), killed.with(nil)
				cut.mayFail = true
			}
		})
		must(t, next.run(f))
		var met []crashState
		locked(func() {
			if next.commits() {
				killed = promise{contents: [][]byte{model}}
			}
			if next.name == "sync" {
				cut = killed
			}
			met, states = append(states, crashState{"power cut after it", disk.afterPowerCut(random), cut}), nil
			if next.name == "reopen" && headers > 2 {
				tally.compactions++
			}
		})
		if wasClassic && f.Info().isBlob {
			tally.conversions++
		}
		tally.powerCuts += (len(met) + 1) / 2
		for _, state := range met {
			if err := state.promise.check(s, state.stored); err != nil {
				tally.broken = append(tally.broken, fmt.Errorf("seed %d, step %d, %s, %s: %w", seed, i, next.name, state.what, err))
			}
		}
		if next.name == "reopen" {
			f, err = w.open(s, disk, false)
			must(t, err)
		}
	}
	must(t, f.Close())
}

func TestCrashesKeepThePromises(t *testing.T) {
	var tally crashTally
	for seed := 0; tally.powerCuts < rounds(10_000) && len(tally.broken) == 0; seed++ {
		tally.run(t, seed, false)
	}
	if len(tally.broken) > 0 {
		t.Fatalf("%d broken promises, the first: %v", len(tally.broken), tally.broken[0])
	}
	t.Logf("%d power cuts, across %d conversions and %d compactions", tally.powerCuts, tally.conversions, tally.compactions)
	if tally.conversions == 0 || tally.compactions == 0 {
		t.Error("the workloads must convert and compact")
	}
}

func TestEmptyingAJustConvertedFileLeavesNoWrongBytes(t *testing.T) {
	s, random, policy := newTinyStore(), seeded(1), Policy{ChunkSize: 256}
	defer s.Close()
	old, fresh := logText(random, 3000), randomBytes(random, 3000)
	allowed := promise{[][]byte{old, nil, fresh}, true}
	for _, classic := range [][]byte{classicLZ78(old), classicHuffman(old)} {
		for _, daemonDies := range []bool{false, true} {
			disk := newSimDisk(classic)
			f := openForWriting(t, s, disk, policy)
			must(t, f.Truncate(f.Size()))
			if daemonDies {
				f = openForWriting(t, s, disk, policy)
			}
			must(t, f.Truncate(0))
			write(t, f, fresh, 0)
			must(t, f.Close())
			for range 200 {
				must(t, allowed.check(s, disk.afterPowerCut(random)))
			}
		}
	}
}

func TestCrashTestNoticesAMissingSyncBeforeTheHeader(t *testing.T) {
	var tally crashTally
	for seed := 0; seed < 20 && len(tally.broken) == 0; seed++ {
		tally.run(t, seed, true)
	}
	if len(tally.broken) == 0 {
		t.Fatalf("%d power cuts broke nothing", tally.powerCuts)
	}
	t.Log(tally.broken[0])
}

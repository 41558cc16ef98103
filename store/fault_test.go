package store

import (
	"bytes"
	"errors"
	"fmt"
	"syscall"
	"testing"
	"testing/synctest"
)

func TestEveryBackingCallFailsInTurn(t *testing.T) {
	t.Parallel()
	synctest.Test(t, failEveryCall)
}

func failEveryCall(t *testing.T) {
	faults := []struct {
		err   error
		short bool
	}{{syscall.EIO, false}, {syscall.ENOSPC, false}, {syscall.ENOSPC, true}}
	s, runs := newTinyStore(), 0
	defer s.Close()
	for seed := 0; runs < rounds(3000, 50_000); seed++ {
		if newWorkload(seed).maxSize > 6000 {
			continue
		}
		for _, fault := range faults {
			for call, reached := 0, true; reached; call++ {
				run := faultRun{store: s, failAt: call, fault: fault.err}
				if err := run.run(seed, fault.short); err != nil {
					t.Fatalf("seed %d, %v at call %d (%s), short %v: %v", seed, fault.err, call, run.failed, fault.short, err)
				}
				reached = run.failed != ""
				runs++
			}
		}
	}
	t.Logf("%d runs", runs)
}

// faultRun is one workload in which one backing call fails.
type faultRun struct {
	failAt int
	fault  error
	failed string

	store     *Store
	disk      *simDisk
	model     []byte
	committed promise
}

func (r *faultRun) run(seed int, short bool) error {
	w := newWorkload(seed)
	stored, model := w.start()
	r.disk, r.model = newSimDisk(stored), model
	clear(r.store.failedSyncs)
	r.committed = promise{contents: [][]byte{model}}
	calls := 0
	r.disk.ShortWrites = short
	r.disk.Before = func(call string) error {
		if calls++; calls-1 == r.failAt {
			r.failed = call
			return r.fault
		}
		return nil
	}
	f, err := r.open(w, stored == nil)
	for i := 0; i < 25 && err == nil; i++ {
		next := w.next(len(r.model))
		if err = r.step(f, next); err == nil && next.name == "reopen" {
			if f, err = r.open(w, false); err == nil {
				r.model, err = plainOf(r.store, r.disk.Content())
			}
		}
		if err != nil {
			err = fmt.Errorf("step %d, %s: %w", i, next.name, err)
		}
	}
	if err != nil {
		return err
	}
	return r.step(f, closeStep)
}

func (r *faultRun) open(w *workload, create bool) (*File, error) {
	if f, err := w.open(r.store, r.disk, create); err == nil {
		return f, nil
	}
	return w.open(r.store, r.disk, create)
}

func (r *faultRun) step(f *File, next step) error {
	err := next.finish(f)
	if err != nil && !errors.Is(err, r.fault) && !isDamage(err) {
		return fmt.Errorf("the error hides its cause: %w", err)
	}
	switch {
	case next.commits() && err == nil:
		r.committed = promise{contents: [][]byte{r.model}}
		if next.name == "sync" {
			r.disk.Lock()
			durable := r.disk.AfterPowerCut(seeded(r.failAt))
			r.disk.Unlock()
			if err := r.committed.check(r.store, durable); err != nil {
				return fmt.Errorf("a sync succeeded, and then a power cut: %w", err)
			}
		}
	case next.commits():
		r.committed = r.committed.with(r.model)
	case err == nil:
		r.model = next.apply(r.model)
	default:
		if err := r.adoptPartialChange(f, next.apply(r.model)); err != nil {
			return err
		}
	}
	if next.name == "empty" && len(r.model) == 0 {
		r.committed = promise{contents: [][]byte{nil}}
	}
	return r.committed.check(r.store, r.disk.Content())
}

// adoptPartialChange accepts any mix of the old and the intended bytes.
func (r *faultRun) adoptPartialChange(f *File, intended []byte) error {
	got, err := contentOf(f)
	if err != nil {
		return err
	}
	if len(got) < min(len(r.model), len(intended)) || len(got) > max(len(r.model), len(intended)) {
		return fmt.Errorf("a failed change left the size %d", len(got))
	}
	old, intended := resized(bytes.Clone(r.model), len(got)), resized(intended, len(got))
	for i, b := range got {
		if b != old[i] && b != intended[i] {
			return fmt.Errorf("a failed change left a wrong byte at %d", i)
		}
	}
	r.model = got
	return nil
}

func TestAFailedSyncIsNeverFollowedBySuccess(t *testing.T) {
	s, options := newStore(t), FileOptions{ID: FileID{Inode: 7}}
	disk := newSimDisk(nil)
	f := s.Create(disk, options, Policy{})
	write(t, f, []byte("the only copy"), 0)
	must(t, f.Flush())
	disk.Before = func(string) error { return syscall.EIO }
	first := f.Sync(false)
	disk.Before = nil
	results := []error{first, f.Sync(false), f.Flush(), f.Close()}

	f, err := s.Open(disk, options)
	must(t, err)
	results = append(results, f.Sync(false))
	must(t, f.BeginWrite(Policy{}))
	for i, err := range append(results, f.Sync(true)) {
		if !errors.Is(err, syscall.EIO) {
			t.Errorf("call %d after the failure returned %v", i, err)
		}
	}

	must(t, f.Truncate(0))
	write(t, f, []byte("new data"), 0)
	must(t, f.Sync(true))
	must(t, f.Close())
}

func TestAFullDiskSparesOtherFilesAndRecovers(t *testing.T) {
	s, random := newTinyStore(), seeded(1)
	defer s.Close()
	policy, old := Policy{ChunkSize: 256}, logText(random, 1000)
	disk := blobOf(t, s, old, policy)
	disk.Capacity = 4000
	f := openForWriting(t, s, disk, policy)
	data := randomBytes(random, 100_000)
	n, err := f.WriteAt(data, 1000)
	if !errors.Is(err, errDiskFull) || !errors.Is(f.Flush(), errDiskFull) {
		t.Fatalf("wrote %d bytes, with error %v", n, err)
	}
	wantPlain(t, s, disk, old)
	wantPlain(t, s, blobOf(t, s, data, policy), data)

	disk.Lock()
	disk.Capacity = 0
	disk.Unlock()
	must(t, f.Close())
	wantPlain(t, s, disk, append(old, data[:n]...))
}

func TestAFailedCloseGivesItsSpaceBack(t *testing.T) {
	s := newStore(t)
	old := logText(seeded(1), 1000)
	disk := blobOf(t, s, old, Policy{})
	length := len(disk.Content())
	disk.Capacity = 1 << 20
	f := openForWriting(t, s, disk, Policy{})
	_, _ = f.WriteAt(randomBytes(seeded(2), 2<<20), 0) // fails now or at the close
	if err := f.Close(); !errors.Is(err, errDiskFull) {
		t.Fatalf("close returned %v", err)
	}
	wantPlain(t, s, disk, old)
	if got := len(disk.Content()); got != length {
		t.Errorf("the blob grew from %d to %d bytes", length, got)
	}
}

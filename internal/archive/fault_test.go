package archive_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/backing/backingtest"
)

// doFailing lets some calls of an op pass, and fails the next. The op may fail, but must break nothing.
func (r *run) doFailing(o op, passing int, f backingtest.Fault) (hasFailed bool, broken error) {
	stop := r.disk.Fail(f, passing)
	failure, broken := r.try(o)
	failed := stop()
	if failed == "" {
		return false, errors.Join(failure, broken)
	}
	r.story[len(r.story)-1] += fmt.Sprintf(" (%s gives %q after %d calls; the op fails: %t)", failed, f.Err, passing, failure != nil)
	return true, broken
}

func TestEachSceneSurvivesAnyFailedCall(t *testing.T) {
	t.Parallel()
	failures := counter(t, "failed calls")
	for i, scene := range scenes {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			r, ops := stage(t, scene)
			random := rand.New(rand.NewPCG(uint64(i), 0))
			for _, o := range ops {
				for _, chosen := range random.Perm(len(backingtest.Faults))[:archivetest.Rounds(1, len(backingtest.Faults))] {
					f := backingtest.Faults[chosen]
					gap := func() int { return archivetest.Rounds(random.IntN(100), 0) }
					for passing := gap(); r.survives(o, passing, f, random); passing += 1 + gap() {
						failures.Add(1)
					}
				}
				r.must(r.do(o))
			}
		})
	}
}

// survives tries a failure on a copy of the run, which then goes on, and loses power. It is false if the op has too few calls.
func (r *run) survives(o op, passing int, f backingtest.Fault, random *rand.Rand) bool {
	trial := r.crash(r.changes(), 0)
	defer trial.close()
	hasFailed, err := trial.doFailing(o, passing, f)
	if trial.must(err); !hasFailed {
		return false
	}
	if !trial.history[len(trial.history)-1].isDone && (o.isJob() || o.isPossible(trial.tree())) && random.IntN(2) == 0 {
		trial.must(trial.do(o))
	}
	next := trial.crash(trial.changes(), random.Uint64()|1)
	defer next.close()
	if random.IntN(4) == 0 {
		next.finish(random.Int())
	}
	return true
}

func TestATimeThatAFullDiskLeftSavedDoesNotOutliveAUsersChange(t *testing.T) {
	for _, change := range []string{"create b/d", "rm b/a"} {
		r := newRun(t).play("archive b/a; archive b/b; touch b")
		// The disk fills up once the blob has its name.
		var isFull bool
		r.disk.SetBefore(func(call string) error {
			if isFull = isFull || call == "Rename"; isFull && call == "Pwrite" {
				return unix.ENOSPC
			}
			return nil
		})
		_, broken := r.try(op{verb: "copy", path: "b/b"})
		r.disk.SetBefore(nil)
		r.must(broken)
		r.play(change + "; touch c") // after which the time of b is known
		r.crash(r.changes(), 0).close()
		r.close()
	}
}

package archive_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/archivetest"
)

// fault is how a call fails. One that lasts is a full disk, and also fails each later call that needs room.
type fault struct {
	err   error
	lasts bool
}

var (
	faults     = []fault{{unix.EIO, false}, {unix.ENOSPC, true}, {io.ErrShortWrite, false}}
	needsSpace = []string{"Pwrite", "Mkdir", "Mknod", "Symlink", "Link", "Rename", "SetXattr"}
)

// doFailing lets some calls of an op pass, and fails the next. The op may fail, but must break nothing.
func (r *run) doFailing(o op, passing int, f fault) (hasFailed bool, broken error) {
	var first string
	r.disk.Before = func(call string) error {
		if f.lasts && !slices.Contains(needsSpace, call) || errors.Is(f.err, io.ErrShortWrite) && call != "Pwrite" {
			return nil
		} else if passing--; passing == -1 {
			first = call
		} else if passing > -1 || !f.lasts {
			return nil
		}
		return f.err
	}
	note := fmt.Sprintf("%q after %d calls", f.err, passing)
	failure, broken := r.try(o)
	if r.disk.Before = nil; first == "" {
		return false, errors.Join(failure, broken)
	}
	r.story[len(r.story)-1] += fmt.Sprintf(" (%s gives %s; the op fails: %t)", first, note, failure != nil)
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
				for _, f := range faults {
					gap := func() int { return archivetest.Rounds(random.IntN(300), 0) }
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
func (r *run) survives(o op, passing int, f fault, random *rand.Rand) bool {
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

package archive_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/backing/backingtest"
)

// crash returns the run that goes on after one before a change. Its seed chooses the kind.
func (r *run) crash(at int, seed uint64) *run {
	r.t.Helper()
	next, err := r.crashAs(at, seed)
	next.story[len(next.story)-1] += fmt.Sprint(" with seed ", seed)
	next.must(err)
	return next
}

func (r *run) crashAs(at int, seed uint64) (*run, error) {
	if seed%4 == 0 {
		return r.kill(r.disk.Record(), at)
	}
	return r.cutPower(r.disk.Record(), at, backingtest.Seeded(seed))
}

// finish takes turns between the two ways, and closes the run.
func (r *run) finish(turn int) {
	r.t.Helper()
	if turn%2 == 0 {
		r.must(r.finishArchiving())
	} else {
		r.must(r.finishUndoing())
	}
	r.close()
}

func counter(t *testing.T, what string) *atomic.Int64 {
	count := new(atomic.Int64)
	t.Cleanup(func() { t.Logf("%d %s", count.Load(), what) })
	return count
}

func TestRandomOpsKeepTheirPromisesThroughCrashes(t *testing.T) {
	t.Parallel()
	crashes, failures := counter(t, "crashes"), counter(t, "failed calls")
	for seed := range uint64(archivetest.Rounds(1, 1000)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			random, r := rand.New(rand.NewPCG(seed, 78)), newRun(t)
			for range archivetest.Rounds(6, 16) {
				for range random.IntN(10) {
					r.must(r.doAtRandom(random, seed%3 == 2, failures))
				}
				// A crash may come in the recovery from the last one.
				span := r.changes() - r.started + 1
				for range 4 {
					r.crash(r.started+random.IntN(span), random.Uint64N(1e6)).close()
				}
				next := r.crash(r.changes()-random.IntN(min(span, 40)), random.Uint64N(1e6))
				r.close()
				if r = next; crashes.Add(5) > 0 && hasDoubles(r.tree()) {
					break
				}
			}
			r.finish(int(seed))
		})
	}
}

func (r *run) doAtRandom(random *rand.Rand, mayFail bool, failures *atomic.Int64) error {
	o := randomOp(random, r.tree(), r.made+1)
	if o.makes() {
		if r.made == numberBits-1 {
			return nil
		}
		r.made++
	}
	// A time that a full disk has left saved would win over a touch, which the archive does not hear of.
	if mayFail && o.verb == "touch" && r.archive != nil {
		_, err := r.archive.Take(archive.Step{Action: archive.Start})
		r.must(err)
	}
	if !mayFail || random.IntN(2) == 0 {
		return r.do(o)
	}
	hasFailed, err := r.doFailing(o, random.IntN(1<<random.IntN(9)), backingtest.Faults[random.IntN(len(backingtest.Faults))])
	if hasFailed {
		failures.Add(1)
	}
	return err
}

// scenes follow sample, and between them have each of the design's orders. What comes before the bar only sets the scene.
var scenes = []string{
	"| archive-files a; archive .",
	"archive . | write a/b/a; write b/c; copy a/c; copy a/b/b; rm a/a; rm b/c; release",
	"archive . | mkdir a/b/c/d; mv a/b b/d; create a/b; mkdir d; mv c d/c; fsync d",
	"archive b | mv c b/a; create a/d; mv b/b a/d; rm a/b/a; mv b/c a/b/a; ln a/d d; exchange d a/a",
	"archive-files . | mv a/b/a d; rm a/b/b; rm a/b/d; rm a/b/c; rm a/b; mv b a/b",
	"archive-files b | mv b d; mv a b; archive b; rm b/b/a; fsync b/b; mv d a; archive a",
	"archive .; mkdir d; mkdir d/d | mv d a/b/c; mkdir d; mv b d; chmod d; shorten d/a; touch d/b",
	"archive . !Unlink | rm c; mv a/b/a d; mv b/c b/d; mv a/b b/c",
	"archive b/a; archive a/a; archive a/b/b | mv b d; mv a/a d/b; mv a/b/a a/b/d !Pwrite; mv a/b/b a/b/d",
	"archive .; rm a/b/a; release; shorten b/a; write a/a | archive .",
	"archive .; write a/a | undo a; undo .",
}

// stage sets a scene, and returns its ops.
func stage(t *testing.T, scene string) (*run, []op) {
	setUp, ops, _ := strings.Cut(scene, "|")
	r := newRun(t).play(setUp + ";sync")
	return r, r.parse(ops)
}

func TestEachSceneSurvivesACrashAtAnyChange(t *testing.T) {
	t.Parallel()
	crashes := counter(t, "crashes")
	for i, scene := range scenes {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			r, ops := stage(t, scene)
			from, random := r.changes(), rand.New(rand.NewPCG(uint64(i), 0))
			for _, o := range ops {
				r.must(r.do(o))
			}
			const kinds = 12
			for turn := from * kinds; turn < (r.changes()+1)*kinds; turn += archivetest.Rounds(1+random.IntN(56*kinds), 1) {
				next := r.crash(turn/kinds, uint64(turn))
				again := next.crash(next.started+random.IntN(next.changes()-next.started+1), random.Uint64N(1e6))
				if next.close(); random.IntN(4) == 0 {
					again.finish(random.Int())
				}
				again.close()
				crashes.Add(2)
			}
		})
	}
}

package integration

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// The model test runs many programs at once on real mounts, and holds all that they see against a model.
// It goes in rounds, each with one kind of trouble and its own mix of steps:
//
//	model_steps_test.go     what the programs do
//	model_dirs_test.go      the same, to directories
//	model_archive_test.go   archiving beside them
//	model_troubles_test.go  what goes wrong meanwhile, and which errors that permits
//	model_history_test.go   what a reader may see
//	model_audit_test.go     the look at rest that ends a round
//
// The seed fixes the rounds and each program's choices. How their calls interleave is up to the machine.

const (
	seedVariable = "LZ78FS_SEED"
	// programVariable names another lz78fs to test, such as a release.
	programVariable = "LZ78FS_PROGRAM"
	// troubleVariable keeps only the trouble of this name.
	troubleVariable = "LZ78FS_TROUBLE"
	// stepsVariable keeps only the steps of these names, which commas separate.
	stepsVariable = "LZ78FS_STEPS"
	// mixVariable keeps only the mix of this name.
	mixVariable = "LZ78FS_MIX"
	// durationVariable keeps each setup going for this long.
	durationVariable = "LZ78FS_MODEL_TIME"

	modelChunkSize = 32 << 10
	modelCacheSize = 4 << 20
	// modelDiskSize has room for every file at its largest: loose, in a bundle, and in that bundle's next version.
	modelDiskSize = "128M"
	modelDirs     = 4
	modelActors   = 6
	stepsInRound  = 500
	// A round that archives takes fewer, as its jobs take long.
	stepsInArchiveRound = 250
	soakTime            = 20 * time.Minute
	// hungAfter is how long all programs may go without finishing a step.
	hungAfter = time.Minute
)

// setup is one way to mount.
type setup struct {
	name, filesystem string
	// disks are the directories to fill.
	disks           []string
	procs           int
	shared          bool
	xattrs, punches bool
	// twins is set where a new mount cannot tell that two names are one file, until both are written.
	twins bool
	// cachesByName is set where a name can show old attributes, whatever the kernel asks, until it is opened.
	cachesByName bool
	// hidesLinks is set where no link count tells a job of a hard link, so that archiving would part its names.
	hidesLinks bool
	// vagueErrors is set where a full disk gives EIO, EPERM or, to mkdir, EEXIST.
	vagueErrors bool
	// raceDetector, which takes memory of its own, is on only if this test has it too.
	raceDetector bool
}

var modelSetups = []setup{
	{name: "ext4-1", filesystem: "ext4", disks: []string{"bare"}, procs: 1, xattrs: true, punches: true},
	{name: "ext4-32", filesystem: "ext4", disks: []string{"bare"}, procs: 32, xattrs: true, punches: true},
	{name: "ext4-shared", filesystem: "ext4", disks: []string{"bare"}, procs: 4, shared: true, xattrs: true, punches: true, raceDetector: true},
	{name: "mergerfs-32", filesystem: "mergerfs", disks: []string{"branch1", "branch2"}, procs: 32, xattrs: true, punches: true, twins: true, raceDetector: true},
	{name: "sshfs-1", filesystem: "sshfs", disks: []string{"export"}, procs: 1, punches: true, twins: true, cachesByName: true, hidesLinks: true, vagueErrors: true},
}

// modelRun is one setup under test.
type modelRun struct {
	box     *box
	setup   setup
	seed    uint64
	mounts  []string
	daemons map[string]int
	allDirs []*modelDir
	// mounted holds the steps back while a killed daemon is replaced.
	mounted sync.RWMutex
	// archiving lets one job archive at a time.
	archiving sync.Mutex
	archived  tally

	clock, checks, errors atomic.Int64
	mountedAt             atomic.Int64
	failed                atomic.Bool
}

func (r *modelRun) now() moment { return moment(r.clock.Add(1)) }

// round is a stretch of work between two audits.
type round struct {
	*modelRun
	count   uint64
	trouble trouble
	steps   []step // each as often as its weight
	dirs    []*modelDir
	taken   atomic.Int64
	// archives says that its steps include archiving, and losesBundle that one is damaged beyond repair.
	archives, losesBundle bool

	mu            sync.Mutex
	events        []string
	failedRenames []failedRename
}

func TestMountsAgainstAModel(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "strace", "mergerfs", "sshfs", "/usr/lib/openssh/sftp-server", "/usr/sbin/mkfs.ext4")
	seed, duration := uint64(1), time.Duration(0)
	if soaking() {
		seed, duration = rand.Uint64N(1<<32), soakTime
	}
	seed, seedErr := strconv.ParseUint(cmp.Or(os.Getenv(seedVariable), fmt.Sprint(seed)), 10, 64)
	duration, durationErr := time.ParseDuration(cmp.Or(os.Getenv(durationVariable), duration.String()))
	must(t, errors.Join(seedErr, durationErr))
	troubles := slices.DeleteFunc(slices.Clone(modelTroubles), func(trouble trouble) bool {
		return trouble.name != cmp.Or(os.Getenv(troubleVariable), trouble.name)
	})
	if len(troubles) == 0 {
		t.Fatalf("%s names no trouble", troubleVariable)
	}
	for _, s := range modelSetups {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			r, rounds := startModelRun(t, s, seed), 0
			if s.shared {
				r.checkRefusal()
			}
			mixes := s.mixes(duration > 0)
			for start := time.Now(); !t.Failed() && (rounds < len(mixes)*len(troubles) || time.Since(start) < duration); rounds++ {
				r.newRound(uint64(rounds), troubles[rounds%len(troubles)], mixes[rounds/len(troubles)%len(mixes)]).run()
			}
			t.Logf("seed %d: %d rounds, %d checks, %d permitted errors; found archived: %v", seed, rounds, r.checks.Load(), r.errors.Load(), r.archived.counts)
			if !t.Failed() && !s.shared && slices.Contains(mixes, archiveMix) && os.Getenv(stepsVariable) == "" && r.archived.counts[copiedOut] == 0 {
				t.Error("no file was archived and then copied out")
			}
			if found := regexp.MustCompile(`.*(panic|DATA RACE|replying to the kernel|Writev failed).*`).FindString(r.box.log()); found != "" {
				t.Errorf("the daemon logged: %s", found)
			}
		})
	}
}

func startModelRun(t *testing.T, s setup, seed uint64) *modelRun {
	r := &modelRun{box: newBox(t), setup: s, seed: seed, mounts: []string{"one"}, daemons: map[string]int{}, archived: tally{counts: map[string]int{}}}
	if !s.raceDetector {
		r.box.withoutRaceDetector()
	}
	if s.shared {
		r.mounts = append(r.mounts, "two")
	}
	r.box.expectInLog("level=")
	r.box.up(s.filesystem + " " + modelDiskSize)
	for _, mount := range r.mounts {
		must(t, r.attach(mount))
	}
	must(t, os.MkdirAll(r.box.path(r.mounts[0]+"/"+shelves[len(shelves)-1]), 0o755))
	a := r.newRound(0, calm, looseMix).newActor(-1)
	for range modelDirs {
		a.dir = &modelDir{names: []string{a.newName()}, entries: map[string][]*modelFile{}, subdirs: map[string]bool{}}
		must(t, os.Mkdir(a.path("."), 0o755))
		a.create(modelFileSize / 2)
		r.allDirs = append(r.allDirs, a.dir)
	}
	return r
}

// mix is a choice of steps: some faults need others to keep out of the way.
type mix string

const (
	looseMix   mix = "loose"   // all but archiving
	logMix     mix = "log"     // logSteps
	archiveMix mix = "archive" // all, and equally often, so that a file is not written as soon as it is archived
	randomMix  mix = "random"  // any half
)

func (s setup) mixes(isLong bool) []mix {
	if only := os.Getenv(mixVariable); only != "" {
		return []mix{mix(only)}
	}
	mixes := []mix{looseMix, logMix}
	if !s.shared {
		mixes = append(mixes, archiveMix)
	}
	if isLong {
		mixes = append(mixes, randomMix)
	}
	return mixes
}

func (r *modelRun) newRound(count uint64, trouble trouble, mix mix) *round {
	random := rand.New(rand.NewPCG(r.seed, count))
	next := &round{modelRun: r, count: count, trouble: trouble}
	for _, s := range modelSteps {
		chosen := mix == looseMix && s.name != archiveStep || mix == logMix && slices.Contains(logSteps, s.name) ||
			mix == archiveMix || mix == randomMix && random.IntN(2) == 0
		if only := os.Getenv(stepsVariable); only != "" {
			chosen = slices.Contains(strings.Split(only, ","), s.name)
		}
		if s.name == archiveStep {
			chosen = chosen && !r.setup.shared
			next.archives = chosen
		} else if mix == archiveMix {
			s.weight = 1
		}
		if chosen || s.name == "tail" {
			next.steps = append(next.steps, slices.Repeat([]step{s}, s.weight)...)
		}
	}
	next.dirs = slices.Clone(r.allDirs)
	random.Shuffle(len(next.dirs), func(i, j int) { next.dirs[i], next.dirs[j] = next.dirs[j], next.dirs[i] })
	next.dirs = next.dirs[:min(pick(random, 1, 2, modelDirs), len(next.dirs))]
	return next
}

func (r *round) newActor(number int) *actor {
	return &actor{round: r, number: number, mount: r.mounts[0], random: rand.New(rand.NewPCG(r.seed, r.count<<16+uint64(number+2)))}
}

func (r *round) over() bool {
	return r.taken.Load() >= stepsInRound || r.archives && r.taken.Load() >= stepsInArchiveRound || r.failed.Load()
}

func (r *round) run() {
	if r.trouble.prepare != nil {
		r.trouble.prepare(r.newActor(-1))
	} else if r.archives {
		r.newActor(-1).archiveAll("0")
	}
	var actors []*actor
	var running sync.WaitGroup
	repeat := func(act func(*actor)) {
		a := r.newActor(len(actors))
		actors = append(actors, a)
		running.Go(func() {
			for !r.over() {
				a.mount, a.dir = pick(a.random, r.mounts...), pick(a.random, r.dirs...)
				act(a)
			}
			a.doing.Store(nil)
		})
	}
	for range modelActors {
		repeat(func(a *actor) { a.take(r.steps) })
	}
	looks := slices.DeleteFunc(slices.Clone(r.steps), func(s step) bool { return !s.onlyLooks })
	for range 2 {
		repeat(func(a *actor) { withLowPriority(func() { a.take(looks) }) })
	}
	if r.count%3 != 1 {
		repeat(checkOrRecompress)
	}
	if r.trouble.strike != nil {
		repeat(r.trouble.strike)
	}
	defer r.watchForHangs(actors)()
	if running.Wait(); !r.failed.Load() {
		r.audit()
	}
}

func (a *actor) take(steps []step) {
	a.mounted.RLock()
	s := pick(a.random, steps...)
	a.mounted.RUnlock()
	a.doing.Store(&s.name)
	s.run(a)
	a.taken.Add(1)
	// Files must also be closed for a moment, now and then.
	time.Sleep(time.Duration(a.random.IntN(2000)) * time.Microsecond)
}

// withLowPriority makes the kernel late to act on the daemon's answers, which widens its own races.
func withLowPriority(run func()) {
	var done sync.WaitGroup
	done.Go(func() {
		runtime.LockOSThread()                                     // the thread ends with this goroutine
		_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), 19) // anyone may lower it
		run()
	})
	done.Wait()
}

// watchForHangs ends the daemons if nothing moves, which frees the calls that wait for them.
func (r *round) watchForHangs(actors []*actor) (stop func()) {
	done := make(chan struct{})
	go func() {
		for seen := int64(-1); seen != r.clock.Load(); {
			seen = r.clock.Load()
			select {
			case <-done:
				return
			case <-time.After(hungAfter):
			}
		}
		var stuck []string
		for _, a := range actors {
			if name := a.doing.Load(); name != nil {
				stuck = append(stuck, *name)
			}
		}
		r.fail(nil, fmt.Errorf("calls hang, in the steps %q", stuck))
		for _, pid := range r.box.daemons() {
			if r.box.running(pid) {
				_ = unix.Kill(pid, unix.SIGQUIT) // which logs what each goroutine waits for
			}
		}
		for _, mount := range r.mounts {
			_ = unix.Unmount(r.box.path(mount), unix.MNT_FORCE) // it ends the calls even if it fails
		}
	}()
	return func() { close(done) }
}

func (r *round) logEvent(event string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, fmt.Sprint(r.now(), " ", event))
}

// fail reports the run's first failure, unless err is nil. f may be nil.
func (r *round) fail(f *modelFile, err error) {
	if err == nil || r.failed.Swap(true) {
		return
	}
	r.logEvent("failing")
	r.mu.Lock()
	report := strings.Join(r.events, "\n")
	r.mu.Unlock()
	if f != nil {
		report += "\n" + f.lastSteps()
	}
	log := strings.Split(r.box.log(), "\n")
	r.box.t.Errorf("%s=%d, round %d (%s): %v\n%s\nthe end of the daemons' log:\n%s",
		seedVariable, r.seed, r.count, r.trouble.name, err, report, strings.Join(log[max(len(log)-8, 0):], "\n"))
}

func (r *modelRun) command(arguments ...string) *exec.Cmd {
	dir := filepath.Join(scratch, "bin")
	if arguments[0] == "mount" {
		dir = r.box.bin
	}
	command := exec.Command(cmp.Or(os.Getenv(programVariable), dir+"/lz78fs"), arguments...)
	command.Dir = r.box.dir
	command.Env = append(os.Environ(), "BOX="+r.box.dir, "GORACE=atexit_sleep_ms=0", fmt.Sprint("GOMAXPROCS=", r.setup.procs))
	return command
}

func (r *modelRun) program(arguments ...string) error {
	if output, err := r.command(arguments...).CombinedOutput(); err != nil {
		return fmt.Errorf("lz78fs %s: %w\n%s", strings.Join(arguments, " "), err, output)
	}
	return nil
}

// hasTwins reports whether f's names may see each other's changes only after a close and an open.
func (r *modelRun) hasTwins(f *modelFile) bool {
	return r.setup.twins && f.linkedAt.Load() != 0 && f.linkedAt.Load() < r.mountedAt.Load()
}

func (r *modelRun) attach(mount string) error {
	r.mountedAt.Store(int64(r.now()))
	err := r.program("mount", "--log-file=log", fmt.Sprint("--shared=", r.setup.shared),
		fmt.Sprint("--cache-size=", modelCacheSize), fmt.Sprint("--chunk-size=", modelChunkSize), "bare/backing", mount)
	if err == nil {
		r.daemons[mount] = r.box.daemon()
	}
	return err
}

// remount runs meanwhile between the unmounts and the mounts.
func (r *round) remount(meanwhile func()) {
	for _, mount := range r.mounts {
		r.fail(nil, r.checkMemory(mount))
		// It reports the files whose syncs have failed, and unmounts all the same.
		if err := r.program("unmount", mount); err != nil && !strings.Contains(err.Error(), "could not be committed") {
			r.fail(nil, err)
		}
	}
	meanwhile()
	// A soak would otherwise fill the disk with the errors that it asks for.
	if log := r.box.log(); len(log) > 1<<20 && !strings.Contains(log, "DATA RACE") && !strings.Contains(log, "panic") {
		r.fail(nil, os.Truncate(r.box.path("log"), 0))
	}
	for _, mount := range r.mounts {
		r.fail(nil, r.attach(mount))
	}
}

// checkMemory holds a daemon's peak against the promise in docs/guarantees.md.
func (r *modelRun) checkMemory(mount string) error {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.daemons[mount]))
	peak := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)
	if peak == nil {
		return errors.Join(errors.New("the daemon has died"), err)
	}
	kibibytes, err := strconv.Atoi(string(peak[1]))
	if promised := modelCacheSize + (100+4*max(r.setup.procs-4, 0))<<20; kibibytes<<10 > promised && !r.setup.raceDetector {
		return fmt.Errorf("the daemon took %d MiB, and %d are promised", kibibytes>>10, promised>>20)
	}
	return err
}

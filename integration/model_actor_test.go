package integration

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// actor is one of the programs that work in a mount at once.
type actor struct {
	*round
	number int
	random *rand.Rand
	// mount and dir are chosen anew for each step.
	mount string
	dir   *modelDir
	// foundArchived says that the file which it chose last had no loose name.
	foundArchived bool
	// doing names the step under way, in case it hangs.
	doing atomic.Pointer[string]
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// upTo favours small numbers, and is at least 1.
func (a *actor) upTo(limit int) int { return 1 + a.random.IntN(max(limit>>a.random.IntN(10), 1)) }

// someBytes has no NUL, and is noise or repeats itself.
func (a *actor) someBytes(length int) []byte {
	start := a.random.IntN(len(modelNoise) / 2)
	period := modelNoise[start:][:min(length, pick(a.random, 61, len(modelNoise)/2))]
	return slices.Repeat(period, length/len(period)+1)[:length]
}

var modelNoise = func() []byte {
	random, noise := rand.New(rand.NewPCG(7, 8)), make([]byte, 1<<20)
	for i := range noise {
		noise[i] = byte(1 + random.IntN(255))
	}
	return noise
}()

func (a *actor) path(name string) string {
	return filepath.Join(a.box.dir, a.mount, a.dir.names[0], name)
}

// call logs a system call on a file, and fails the run if the manual does not permit its error.
func (a *actor) call(f *modelFile, kind callKind, what string, run func() error) error {
	began := a.now()
	err := run()
	f.logStep(fmt.Sprintf("%d-%d actor %d in %s: %s: %v", began, a.now(), a.number, a.mount, what, err))
	if err == nil {
		return nil
	}
	a.errors.Add(1)
	errno, _ := errors.AsType[unix.Errno](err)
	// The manual allows this one where hard links show as separate files.
	metTwinsWriter := a.setup.twins && kind == openingToWrite && errno == unix.ESTALE && f.linkedAt.Load() != 0
	if short := errors.Is(err, errShort); !metTwinsWriter && !a.permits(kind, errno) && (!short || !a.permits(kind, unix.EIO)) {
		a.fail(f, fmt.Errorf("%s: %w", what, err))
	}
	return err
}

// withName runs use on a file whose name stays meanwhile, if the directory has one.
func (a *actor) withName(use func(f *modelFile, name string)) {
	a.dir.mu.RLock()
	defer a.dir.mu.RUnlock()
	if names := a.dir.knownNames(); len(names) > 0 {
		name := pick(a.random, names...)
		a.noteIfArchived(name)
		use(a.dir.entries[name][0], name)
	}
}

// modelHandle is an open file.
type modelHandle struct {
	*actor
	file      *modelFile
	fd, flags int
	opened    moment
	view      string
	// unacknowledged are the changes that its next close or fsync answers for.
	unacknowledged []*change
}

// withOpen runs use on one of the directory's files, and closes it.
func (a *actor) withOpen(flags int, use func(h *modelHandle)) {
	var h *modelHandle
	var path string
	a.withName(func(f *modelFile, name string) { h, path = a.open(f, name, flags), a.dir.names[0]+"/"+name })
	if h == nil {
		return
	}
	use(h)
	wrote := len(h.unacknowledged) > 0
	if h.close() == nil && wrote && a.foundArchived && a.isOnDisk(path) {
		a.archived.add(copiedOut)
	}
}

// open returns nil if it fails.
func (a *actor) open(f *modelFile, name string, flags int) *modelHandle {
	h := &modelHandle{actor: a, file: f, flags: flags, opened: a.now(), view: a.mount}
	// A dead mount still serves its cached pages.
	if a.trouble.killsDaemon || a.hasTwins(f) {
		h.view = fmt.Sprint(h.opened)
	}
	kind := reading
	if flags&unix.O_ACCMODE != unix.O_RDONLY {
		kind = openingToWrite
	}
	err := a.call(f, kind, fmt.Sprintf("open %s %#o", name, flags), func() (err error) {
		h.fd, err = unix.Open(a.path(name), flags|unix.O_CLOEXEC, 0o644)
		return err
	})
	if err != nil {
		return nil
	}
	return h
}

func (h *modelHandle) close() error { return h.acknowledge("close", unix.Close) }
func (h *modelHandle) sync() error  { return h.acknowledge("fsync", unix.Fsync) }

func (h *modelHandle) acknowledge(what string, call func(fd int) error) error {
	err := h.call(h.file, writing, what, func() error { return call(h.fd) })
	if err == nil {
		h.file.edit(func() {
			for _, c := range h.unacknowledged {
				c.acknowledged = h.now()
			}
		})
		h.unacknowledged = nil
	}
	return err
}

// observe runs look, and says when.
func (h *modelHandle) observe(look func()) observation {
	began := h.now()
	look()
	return observation{opened: h.opened, began: began, ended: h.now(), view: h.view}
}

// check fails the run if the model of the file objects.
func (h *modelHandle) check(judge func() error) {
	h.checks.Add(1)
	h.fail(h.file, h.file.judge(judge))
}

// stat asks the daemon, and not the kernel's cache.
func (h *modelHandle) stat() (st unix.Statx_t, err error) {
	err = h.call(h.file, reading, "stat", func() error {
		return unix.Statx(h.fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_BASIC_STATS, &st)
	})
	return st, err
}

// apply enters c in the model, and makes it by run. The caller holds file.changing.
func (h *modelHandle) apply(c *change, what string, run func() error) error {
	f := h.file
	c.view, c.began, c.visible, c.acknowledged = h.view, h.now(), never, never
	f.edit(func() { f.content = append(f.content, c) })
	err := h.set(f, &f.modTime, recently, fmt.Sprintf("%s, begun at %d", what, c.began), run)
	if err == nil {
		h.unacknowledged = append(h.unacknowledged, c)
	}
	if err == nil && !h.trouble.undoesWrites {
		f.edit(func() { c.visible = h.now() })
	}
	return err
}

// set enters an attribute's new value in the model, and gives it by run.
func (a *actor) set(f *modelFile, history *attribute, value int64, what string, run func() error) error {
	s := &setting{value: value, began: a.now(), returned: never}
	f.edit(func() { *history = append(*history, s) })
	err := a.call(f, writing, what, run)
	if err == nil {
		f.edit(func() { s.returned = a.now() })
	}
	return err
}

package archive_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/backing/backingtest"
	"lz78fs/store"
)

func TestMain(m *testing.M) {
	unix.Umask(0) // a mode tells which file it is
	os.Exit(m.Run())
}

// run is a daemon on a simulated disk, and all that has happened there.
type run struct {
	*daemon
	t       testing.TB
	history history
	// story tells how to get here, and made counts the files.
	story []string
	made  int
	// started is the length of the disk's record before the mount's recovery.
	started int
}

// sample has every kind of file, and hard links within and across directories.
const sample = `mkdir a; mkdir a/b; mkdir a/b/c; mkdir b; create c; create a/a; create a/b/a; create b/a; create b/b
	ln a/a b/c; symlink a/c; mkfifo a/b/b; ln a/b/b a/b/d; touch a; touch a/b; touch b; touch .; sync`

// newRun starts with sample.
func newRun(t testing.TB) *run {
	s := store.New(store.Config{Workers: 1})
	t.Cleanup(s.Close)
	r, disk := &run{t: t}, backingtest.NewRecorder(t)
	d, err := mount(disk, s)
	r.daemon = d
	r.must(errors.Join(err, disk.Dir.Chmod(op{}.mode())))
	for _, o := range r.parse(sample) {
		r.must(o.run(d, nil))
	}
	r.must(r.start(disk, nil))
	return r
}

func (r *run) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("%v\nafter: %s", err, strings.Join(r.story, "; "))
	}
}

func (r *run) close() {
	r.disk.SetBefore(nil)
	_ = r.archive.Close() // a failed call may have broken it
	r.disk.Close()
}

func (r *run) tree() archivetest.Tree { return r.history[len(r.history)-1].tree }
func (r *run) changes() int           { return len(r.disk.Record().Changes) }

// read meets no failed call.
func (r *run) read() (archivetest.Tree, error) {
	before := r.disk.SetBefore(nil)
	defer func() { r.disk.SetBefore(before) }()
	return archivetest.Read(r.disk.Dir, r.store, r.archive)
}

// start mounts a disk, and adds what it shows to the history, if check allows that.
func (r *run) start(disk *backingtest.Recorder, check func(archivetest.Tree) error) (err error) {
	r.started = len(disk.Record().Changes)
	if r.daemon, err = mount(disk, r.store); err != nil {
		return fmt.Errorf("mounting: %w", err)
	}
	tree, err := r.read()
	if err == nil && check != nil {
		err = check(tree)
	}
	r.history = append(r.history, event{expected: tree, tree: tree, isDone: true, end: r.changes(), lines: len(r.story)})
	return err
}

// try returns the op's own failure, and then what it has broken.
func (r *run) try(o op) (failure, broken error) {
	before, hadArchive := r.tree(), r.archive != nil
	e := event{op: o, expected: o.expect(before)}
	r.story = append(r.story, o.String())
	failure = o.run(r.daemon, before)
	if top := e.expected["."]; o.isJob() && (!hadArchive || o.verb == "undo" && o.path == ".") {
		// Without an archive, there is nowhere to save the top's time.
		top.Mtime = unix.Timespec{}
		e.expected["."] = top
	}
	e.isDone, e.end, e.lines = failure == nil, r.changes(), len(r.story)
	if e.tree, broken = r.read(); broken == nil {
		r.history = append(r.history, e)
		broken = r.history.checkAtomic(e.tree)
	}
	if broken == nil && failure == nil && o.isJob() {
		broken = before.Compare(e.tree)
	}
	return failure, broken
}

func (r *run) do(o op) error {
	if o.refused == "" {
		return errors.Join(r.try(o))
	}
	r.disk.SetBefore(func(call string) error {
		if call == o.refused {
			return unix.EIO
		}
		return nil
	})
	_, broken := r.try(o)
	r.disk.SetBefore(nil)
	return broken
}

// parse takes ops as text, such as "mkdir a; mv a b". "!Rename" after one fails all its calls of that name.
func (r *run) parse(script string) (ops []op) {
	for _, command := range strings.FieldsFunc(script, func(c rune) bool { return c == ';' || c == '\n' }) {
		command, refused, _ := strings.Cut(command, "!")
		if words := append(strings.Fields(command), "", ""); words[0] != "" {
			o := op{words[0], words[1], words[2], strings.TrimSpace(refused), r.made + 1}
			if ops = append(ops, o); o.makes() {
				r.made++
			}
		}
	}
	return ops
}

func (r *run) play(script string) *run {
	r.t.Helper()
	for _, o := range r.parse(script) {
		r.must(r.do(o))
	}
	return r
}

func (r *run) fork(at int, how string) *run {
	cut := r.history.cutAt(at)
	story := append(slices.Clone(r.story[:cut[len(cut)-1].lines]), fmt.Sprintf("%s before change %d", how, at))
	if changes := r.disk.Record().Changes; at < len(changes) {
		story[len(story)-1] += fmt.Sprintf(" (%s %s)", changes[at].Call, changes[at].Name)
	}
	return &run{t: r.t, daemon: &daemon{store: r.store}, history: cut, story: story, made: r.made}
}

// kill returns the run that goes on after a kill before a change of record, which is the disk's. The caller closes it.
func (r *run) kill(record backingtest.Record, at int) (*run, error) {
	next := r.fork(at, "a kill")
	cut := next.history
	err := next.start(record.Kill(r.t, at), cut.checkAtomic)
	// The op is over. It has left the tree that is there now.
	if last := len(cut) - 1; err == nil {
		next.history[last].end = at
		if next.history[last].tree = next.tree(); cut[last].expected.Compare(next.tree()) != nil {
			next.history[last].expected = withTimesOf(next.tree(), cut[last].expected)
		}
	}
	return next, err
}

// withTimesOf is tree, with zeros for the times where other has them.
func withTimesOf(tree, other archivetest.Tree) archivetest.Tree {
	tree = maps.Clone(tree)
	for path, n := range tree {
		if o, ok := other[path]; ok && o.Mtime == (unix.Timespec{}) {
			n.Mtime = o.Mtime
			tree[path] = n
		}
	}
	return tree
}

// cutPower is kill for a power cut.
func (r *run) cutPower(record backingtest.Record, at int, keeps func(backingtest.Change) bool) (*run, error) {
	next := r.fork(at, "a power cut")
	cut := next.history
	next.history = nil
	return next, next.start(record.PowerCut(r.t, at, keeps), cut.checkDurable)
}

// finishArchiving requires that a job can take all that is left, and leaves nothing that is unneeded.
func (r *run) finishArchiving() error {
	if err := errors.Join(r.do(op{verb: "release"}), r.do(op{verb: "archive", path: "."})); err != nil {
		return err
	}
	return r.requireOnDisk(func(path string) bool {
		return archive.IsMarkerName(path) || isUnder(path, r.archive.Name()) && !strings.HasPrefix(path, r.archive.CopiesPath()+"/") && !strings.HasSuffix(path, archive.StraySuffix)
	})
}

// finishUndoing requires that a job can leave the tree as if it had never been archived.
func (r *run) finishUndoing() error {
	if err := r.do(op{verb: "undo", path: "."}); err != nil {
		return err
	}
	tree := r.tree()
	return r.requireOnDisk(func(path string) bool { return tree[path].IsLoose })
}

func (r *run) requireOnDisk(isAllowed func(path string) bool) error {
	return archivetest.RequireOnly(r.disk.Path, isAllowed)
}

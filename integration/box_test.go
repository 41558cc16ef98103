package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func soaking() bool { return os.Getenv("LZ78FS_SOAK") != "" }

// bulk chooses a count for make test or for make soak.
func bulk(quick, soak int) int {
	if soaking() {
		return soak
	}
	return quick
}

// cannot skips a test that this machine cannot run, except in CI.
func cannot(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(reason)
	}
	// go test shows nothing of a package that passes, so make test prints this list.
	if list, err := os.OpenFile(os.Getenv("LZ78FS_SKIPPED"), os.O_WRONLY|os.O_APPEND, 0); err == nil {
		_, err = fmt.Fprintf(list, "skipped %s: %s\n", t.Name(), reason)
		must(t, errors.Join(err, list.Close()))
	}
	t.Skip(reason)
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		cannot(t, "this test needs root")
	}
}

func needPrograms(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			cannot(t, err.Error())
		}
	}
}

// eventually waits for what happens after a call returns, such as a release.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// box is a test's own directory. When the test ends, all that it mounted is
// gone, and an unexpected warning in a daemon's log fails it.
type box struct {
	t   *testing.T
	dir string
	bin string
	// launcher, if set, is the command that the daemon runs under.
	launcher string
	// backing is mounted at mnt by mount.
	backing  string
	flags    string
	expected *regexp.Regexp
}

func newBox(t *testing.T) *box {
	t.Helper()
	if err := unix.Access("/dev/fuse", unix.R_OK|unix.W_OK); err != nil {
		cannot(t, "/dev/fuse: "+err.Error())
	}
	dir, err := os.MkdirTemp(scratch, "box")
	must(t, err)
	must(t, os.Chmod(dir, 0o755))
	b := &box{t: t, dir: dir, bin: filepath.Join(scratch, "checked"), backing: "backing"}
	t.Cleanup(b.cleanUp)
	return b
}

func mounted(t *testing.T, flags ...string) *box {
	t.Helper()
	b := newBox(t)
	b.mount(flags...)
	return b
}

// mountedPlainly is mounted, withoutRaceDetector.
func mountedPlainly(t *testing.T, flags ...string) *box {
	t.Helper()
	b := newBox(t).withoutRaceDetector()
	b.mount(flags...)
	return b
}

// withoutRaceDetector is for the tests that are about volume, and those in which
// nothing happens at once: there it costs several times the test, and finds nothing.
func (b *box) withoutRaceDetector() *box {
	b.bin = filepath.Join(scratch, "bin")
	return b
}

// plain runs one of the programs without the race detector, whose start alone
// takes longer than most commands. It is for steps that other tests are about.
func plain(command string) string { return filepath.Join(scratch, "bin") + "/" + command }

func (b *box) path(name string) string { return filepath.Join(b.dir, name) }

func (b *box) mount(flags ...string) {
	b.t.Helper()
	b.flags = strings.Join(flags, " ")
	b.sh(fmt.Sprintf("%s lz78fs mount --log-file log %s %s mnt", b.launcher, b.flags, b.backing))
}

func (b *box) unmount() {
	b.t.Helper()
	b.sh(plain("lz78fs unmount mnt"))
}

func (b *box) remount() {
	b.t.Helper()
	b.unmount()
	b.mount(b.flags)
}

// verify runs a script now and again after a remount, and checks the backing directory.
func (b *box) verify(script string) {
	b.t.Helper()
	b.sh(script)
	b.remount()
	b.sh(script)
	b.sh(plain("lz78fs check " + b.backing))
}

func (b *box) open(name string, flags int) *os.File {
	b.t.Helper()
	f, err := os.OpenFile(b.path(name), flags, 0o644)
	must(b.t, err)
	b.t.Cleanup(func() { _ = f.Close() }) // most tests close it themselves
	return f
}

func (b *box) read(name string) []byte {
	b.t.Helper()
	content, err := os.ReadFile(b.path(name))
	must(b.t, err)
	return content
}

func writeAt(t *testing.T, f *os.File, data string, offset int64) {
	t.Helper()
	_, err := f.WriteAt([]byte(data), offset)
	must(t, err)
}

package integration

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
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

// withoutRaceDetector is for the tests that are about volume, or about messages alone.
func (b *box) withoutRaceDetector() *box {
	b.bin = filepath.Join(scratch, "bin")
	return b
}

// plain runs one of the programs without the race detector, whose start alone
// takes longer than most commands. It is for steps that other tests are about.
func plain(command string) string { return filepath.Join(scratch, "bin") + "/" + command }

func (b *box) path(name string) string { return filepath.Join(b.dir, name) }

// prelude is the vocabulary of the test scripts.
const prelude = `set -euo pipefail
trap 'echo "failed at: $BASH_COMMAND" >&2' ERR
umask 022
same() { [[ $1 == "$2" ]] || { printf 'got %q, want %q\n' "$1" "$2" >&2; return 1; }; }
has() { grep -Eq -- "$1" <<<"$2" || { printf 'no /%s/ in: %s\n' "$1" "$2" >&2; return 1; }; }
# fails STATUS PATTERN COMMAND...
fails() { local status=0 output; output=$("${@:3}" 2>&1) || status=$?; has "$2" "$output" && same $status "$1"; }
# await COMMAND... repeats it until it succeeds.
await() {
	local deadline=$((SECONDS + 180)) pause=10
	until "$@"; do
		((SECONDS < deadline)) || { echo "gave up on: $*" >&2; return 1; }
		sleep ${pause}e-3; ((pause > 150 || (pause *= 2)))
	done
}
# bulk QUICK SOAK prints the count for make test or for make soak.
bulk() { if [[ ${LZ78FS_SOAK:-} ]]; then echo $2; else echo $1; fi; }
text() { head -c "$1" < <(seq -f 'line %.0f of a log that says much the same each time' "${2:-1}" inf); }
noise() { head -c "$1" /dev/urandom; }
flip() { printf "\\x$(printf %x $(($(od -An -tu1 -j"$2" -N1 "$1") ^ 255)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none; }
attach() { lz78fs mount --log-file "$BOX/log" "$@"; }
# manifest DIR prints all that a copy must keep.
manifest() (
	cd "$1"
	find . -printf '%p %y %m %U:%G %T@ %l\n' | sort
	find . ! -type d -printf '%p %s %n\n' | sort
	find . -type f -execdir cksum {} + | sort
	find . -maxdepth 8 -print0 | sort -z | xargs -0 getfattr -hdm - -e hex
)
alike() { local first; first=$(manifest "$1"); diff -a - <(printf '%s\n' "$(manifest "$2")") <<<"$first" && [[ $first == *$'\n'*$'\n'* ]]; }
`

func (b *box) command(ctx context.Context, script string) *exec.Cmd {
	command := exec.CommandContext(ctx, "bash", "-c", prelude+script)
	command.Dir, command.WaitDelay = b.dir, time.Second
	command.SysProcAttr = &unix.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return unix.Kill(-command.Process.Pid, unix.SIGKILL) }
	command.Env = append(os.Environ(), "PATH="+b.bin+":"+os.Getenv("PATH")+":/usr/sbin:/sbin", "LC_ALL=C",
		"BOX="+b.dir, "PRELUDE="+prelude, "GORACE=atexit_sleep_ms=0",
		"GIT_CONFIG_GLOBAL=/dev/null", "GIT_AUTHOR_NAME=test", "GIT_AUTHOR_EMAIL=test@localhost",
		"GIT_COMMITTER_NAME=test", "GIT_COMMITTER_EMAIL=test@localhost")
	return command
}

// sh runs a script in the box, and returns its output.
func (b *box) sh(script string) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	output, err := b.command(ctx, script).CombinedOutput()
	if err != nil {
		b.t.Fatalf("%v\n%s", err, output[max(len(output)-6000, 0):])
	}
	return strings.TrimSpace(string(output))
}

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

func (b *box) log() string {
	text, _ := os.ReadFile(b.path("log")) // missing until the first mount
	return string(text)
}

// expectInLog allows the lines that match pattern, and demands one.
func (b *box) expectInLog(pattern string) { b.expected = regexp.MustCompile(pattern) }

// daemons lists the process ids of all that this box has started, oldest first.
func (b *box) daemons() (pids []int) {
	for _, match := range regexp.MustCompile(`msg=mounted .* pid=(\d+)`).FindAllStringSubmatch(b.log(), -1) {
		pid, _ := strconv.Atoi(match[1])
		pids = append(pids, pid)
	}
	return pids
}

func (b *box) daemon() int { return b.daemons()[len(b.daemons())-1] }

// running also guards against a process id that has been used again.
func (b *box) running(pid int) bool {
	environment, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
	return slices.Contains(strings.Split(string(environment), "\x00"), "BOX="+b.dir)
}

// stillMounts finds a daemon that a script left mounted in a namespace of its own.
func (b *box) stillMounts(pid int) bool {
	table, _ := os.ReadFile(fmt.Sprintf("/proc/%d/mountinfo", pid)) // it may have exited
	return regexp.MustCompile(` ` + regexp.QuoteMeta(b.dir) + `/.* - fuse\.lz78fs `).Match(table)
}

// signal ends a daemon, and waits until its descriptors are closed.
func (b *box) signal(pid int, signal unix.Signal) {
	b.t.Helper()
	process, err := unix.PidfdOpen(pid, 0)
	must(b.t, err)
	defer func() { must(b.t, unix.Close(process)) }()
	must(b.t, unix.PidfdSendSignal(process, signal, nil, 0))
	eventually(b.t, "the daemon exits", func() bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, 100)
		return ready > 0
	})
}

func (b *box) cleanUp() {
	b.sh(`findmnt -rn -o TARGET | { grep "^$BOX/" || true; } | tac | while read -r target; do
		target=$(printf %b "$target")
		` + plain("lz78fs") + ` unmount "$target" || umount -l "$target" || fusermount3 -uz "$target"
	done`)
	for _, pid := range b.daemons() {
		if b.running(pid) && b.stillMounts(pid) {
			b.t.Errorf("daemon %d outlived its test", pid)
			b.signal(pid, unix.SIGKILL)
		}
		eventually(b.t, "the daemon exits", func() bool { return !b.running(pid) })
	}
	var unexpected []string
	for line := range strings.Lines(b.log()) {
		if !strings.Contains(line, "level=INFO") && (b.expected == nil || !b.expected.MatchString(line)) {
			unexpected = append(unexpected, line)
		}
	}
	if len(unexpected) > 0 {
		b.t.Errorf("the daemon logged:\n%s", strings.Join(unexpected[:min(len(unexpected), 80)], ""))
	}
	if b.expected != nil && !b.expected.MatchString(b.log()) {
		b.t.Errorf("the daemon did not log /%s/", b.expected)
	}
	if os.RemoveAll(b.dir) != nil {
		b.sh(`chmod -R u+rwx . && rm -rf "$BOX"`)
	}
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

package integration

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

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
		` + plain("lz78fs") + ` unmount "$target" || ! findmnt -M "$target" >/dev/null || umount -l "$target" || fusermount3 -uz "$target"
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
		// What the backing filesystem cannot do is up to the machine.
		harmless := strings.Contains(line, "level=INFO") || strings.Contains(line, `msg="a promise cannot hold"`)
		if !harmless && (b.expected == nil || !b.expected.MatchString(line)) {
			unexpected = append(unexpected, line)
		}
	}
	if len(unexpected) > 0 {
		b.t.Errorf("the daemon logged:\n%s", strings.Join(unexpected[:min(len(unexpected), 80)], ""))
	}
	if b.expected != nil && !b.t.Skipped() && !b.expected.MatchString(b.log()) {
		b.t.Errorf("the daemon did not log /%s/", b.expected)
	}
	if os.RemoveAll(b.dir) != nil {
		b.sh(`chmod -R u+rwx . && rm -rf "$BOX"`)
	}
}

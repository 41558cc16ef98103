package integration

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const scriptTimeout = 10 * time.Minute

// machine runs scripts as root, in namespaces of its own or in a virtual
// machine. All that they mount or start ends with it.
type machine struct {
	t *testing.T
	// dir is the host's directory that holds the machine's programs.
	dir string
	// variables start each script.
	variables string

	requests *json.Encoder
	replies  *json.Decoder
	console  *bytes.Buffer
	stop     func()
}

type reply struct {
	Output []byte
	Failed bool
}

func init() { workers["agent"] = serveScripts }

// serveScripts is the machine's side of run.
func serveScripts([]string) error {
	requests, replies := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var script string
		if err := requests.Decode(&script); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		// Not a pipe, which the servers that a script starts would keep open.
		fd, err := unix.MemfdCreate("output", unix.MFD_CLOEXEC)
		if err != nil {
			return err
		}
		output := os.NewFile(uintptr(fd), "output")
		shell := exec.Command("/bin/bash", "-c", script)
		shell.Stdout, shell.Stderr = output, output
		failed := shell.Run() != nil
		text, err := io.ReadAll(io.NewSectionReader(output, 0, 1<<24))
		if err := errors.Join(err, output.Close(), replies.Encode(reply{text, failed})); err != nil {
			return err
		}
	}
}

// newMachine lays out the programs and scripts where every user can read them.
func newMachine(t *testing.T) *machine {
	t.Helper()
	needRoot(t)
	b := newBox(t).withoutRaceDetector()
	self, err := os.Executable()
	must(t, err)
	must(t, os.CopyFS(b.dir, os.DirFS("testdata/backing")))
	must(t, os.WriteFile(b.path("prelude.sh"), []byte(prelude), 0o644))
	b.sh("mkdir box; cp -l '" + self + "' test 2>/dev/null || cp '" + self + "' test; chmod -R a+rX .")
	m := &machine{t: t, dir: b.dir}
	m.set("KIT", b.dir)
	m.set("BOX", b.path("box"))
	m.set("PATH", b.bin+":/usr/bin:/usr/sbin:/bin:/sbin:"+b.sh("go env GOROOT")+"/bin")
	m.set("WORKER_VARIABLE", workerVariable)
	return m
}

// in returns the same machine for a subtest.
func (m machine) in(t *testing.T) *machine {
	m.t = t
	return &m
}

func (m *machine) path(name string) string { return filepath.Join(m.dir, name) }

func (m *machine) set(name, value string) {
	m.variables += "export " + name + "='" + strings.ReplaceAll(value, "'", `'\''`) + "'\n"
}

// agent is the shell command that serves scripts.
func (m *machine) agent() string { return workerVariable + "=agent '" + m.path("test") + "'" }

// start runs a command whose standard input and output lead to the agent. kill makes it end.
func (m *machine) start(kill func(*os.Process) error, command ...string) {
	m.t.Helper()
	process := exec.Command(command[0], command[1:]...)
	process.Env = []string{"PATH=" + os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0"}
	console := new(bytes.Buffer)
	process.Stderr, process.WaitDelay = console, time.Minute
	requests, inErr := process.StdinPipe()
	replies, outErr := process.StdoutPipe()
	must(m.t, errors.Join(inErr, outErr, process.Start()))
	m.console, m.requests, m.replies = console, json.NewEncoder(requests), json.NewDecoder(replies)
	m.stop = sync.OnceFunc(func() {
		_ = kill(process.Process) // it may have ended by itself
		_ = requests.Close()      // ends an agent that had yet to start
		stuck := time.AfterFunc(scriptTimeout, func() { _ = process.Process.Kill() })
		_ = process.Wait() // it was killed
		if !stuck.Stop() {
			m.t.Error("a process of the machine is stuck in the kernel")
		}
	})
	m.t.Cleanup(m.stop)
}

// killInside ends the PID namespace that unshare waits for, so that unshare is the last to leave
// the mount namespace. A fuseblk server that left last would wait for its own answer to the
// unmount, and every later sync on the host for that server.
func killInside(unshare *os.Process) error {
	return exec.Command("pkill", "-KILL", "--parent", strconv.Itoa(unshare.Pid)).Run()
}

// namespaces returns a machine on the host's kernel, with no network.
func namespaces(t *testing.T) *machine {
	t.Helper()
	m := newMachine(t)
	if emptyNamespace == nil {
		cannot(t, "this test needs to make mount namespaces")
	}
	needPrograms(t, "pkill")
	// The shell stays, to collect orphans.
	m.start(killInside, "nsenter", fmt.Sprintf("--mount=/proc/%d/fd/%d", os.Getpid(), emptyNamespace.Fd()),
		"unshare", "--mount", "--net", "--pid", "--mount-proc", "--kill-child", "bash", "-c", m.agent()+"; exit")
	m.sh(`mount -t tmpfs -o mode=755 tmpfs "$BOX"`)
	return m
}

// run runs a script in $BOX, after the files of testdata/backing that all scripts use.
func (m *machine) run(script string) (output string, ok bool) {
	m.t.Helper()
	timer := time.AfterFunc(scriptTimeout, m.stop)
	defer timer.Stop()
	var got reply
	err := m.requests.Encode(m.variables + `. "$KIT/common.sh"; cd "$BOX"` + "\n" + script)
	if err == nil {
		err = m.replies.Decode(&got)
	}
	if err != nil {
		m.stop()
		m.t.Fatalf("the machine hung or died (%v) in:\n%s\n%s", err, script, m.console.Bytes())
	}
	return strings.TrimSpace(string(got.Output)), !got.Failed
}

func (m *machine) sh(script string) string {
	m.t.Helper()
	output, ok := m.run(script)
	if !ok {
		logs, _ := m.run(`grep -sv level=INFO server.log logs/* | tail -n 5 || true`)
		m.t.Fatalf("%s\n%s", output[max(len(output)-6000, 0):], logs)
	}
	return output
}

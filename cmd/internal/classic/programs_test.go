package classic_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"lz78fs/store"
)

// programDir holds encode and decode, built for these tests.
var programDir string

func TestMain(m *testing.M) {
	var err error
	if programDir, err = os.MkdirTemp("", "lz78fs-programs-"); err == nil {
		err = buildPrograms()
	}
	status := 1
	if err == nil {
		status = m.Run()
	}
	if err = errors.Join(err, os.RemoveAll(programDir)); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(status)
}

func buildPrograms() error {
	// These are the settings of make build, whose cached work is then reused.
	build := exec.Command("go", "build", "-buildvcs=false", "-trimpath", "-o", programDir, "../../encode", "../../decode")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	return build.Run()
}

func TestScripts(t *testing.T) {
	// Listing the programs' sources makes the test cache notice when they change.
	for _, dir := range []string{"../../encode", "../../decode"} {
		if _, err := os.ReadDir(dir); err != nil {
			t.Fatal(err)
		}
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", programDir+string(filepath.ListSeparator)+env.Getenv("PATH"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"fails": fails, "hex": hex, "mode": mode, "prose": prose, "blob": blob,
		},
	})
}

// fails STATUS PATTERN COMMAND runs a shell command, which must exit with
// STATUS after one line on standard error that holds PATTERN.
func fails(ts *testscript.TestScript, _ bool, args []string) {
	exit, ok := errors.AsType[*exec.ExitError](ts.Exec("sh", "-c", args[2]))
	message := ts.ReadFile("stderr")
	if !ok || strconv.Itoa(exit.ExitCode()) != args[0] || strings.Count(message, "\n") != 1 || !strings.Contains(message, args[1]) {
		ts.Fatalf("got %v and %q", exit, message)
	}
}

// hex FILE HEX... checks a file's bytes.
func hex(ts *testscript.TestScript, _ bool, args []string) {
	if got := fmt.Sprintf("%x", ts.ReadFile(args[0])); got != strings.Join(args[1:], "") {
		ts.Fatalf("got %s", got)
	}
}

// mode FILE MODE checks a file's type and mode, in Go's notation.
func mode(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Lstat(ts.MkAbs(args[0]))
	if ts.Check(err); info.Mode().String() != args[1] {
		ts.Fatalf("got %v", info.Mode())
	}
}

// prose FILE writes text that fills several dictionaries.
func prose(ts *testscript.TestScript, _ bool, args []string) {
	var text bytes.Buffer
	for random := rand.New(rand.NewPCG(1, 2)); text.Len() < 2<<20; {
		fmt.Fprintf(&text, "word%x ", random.IntN(1<<random.IntN(24)))
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), text.Bytes(), 0o644))
}

// blob PLAIN BLOB stores a file as the mount does.
func blob(ts *testscript.TestScript, _ bool, args []string) {
	backing, err := os.Create(ts.MkAbs(args[1]))
	ts.Check(err)
	blobs := store.New(store.Config{CacheSize: 32 << 20})
	defer blobs.Close()
	file, err := blobs.Open(store.Descriptor(backing.Fd()), store.FileOptions{})
	ts.Check(err)
	ts.Check(file.BeginWrite(store.Policy{}))
	_, err = file.WriteAt([]byte(ts.ReadFile(args[0])), 0)
	ts.Check(errors.Join(err, file.EndWrite(), file.Close(), backing.Close()))
}

package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
)

// workerVariable makes this test binary play one of workers.
const workerVariable = "LZ78FS_TEST_WORKER"

var workers = map[string]func(arguments []string) error{}

// scratch holds the built programs: bin as released, and checked, whose
// lz78fs has the race detector if this test has it.
var scratch string

func TestMain(m *testing.M) {
	if name := os.Getenv(workerVariable); name != "" {
		if err := workers[name](os.Args[1:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	if status, ran := runPrivately(); ran {
		os.Exit(status)
	}
	if err := errors.Join(prepareNamespaces(), build()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	status := m.Run()
	if err := os.RemoveAll(scratch); err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

func build() (err error) {
	if scratch, err = os.MkdirTemp("", "lz78fs-test"); err != nil {
		return err
	}
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	bin, checked := filepath.Join(scratch, "bin"), filepath.Join(scratch, "checked")
	// These are the flags of make build and make test, whose cached work is then reused.
	if err := goBuild("CGO_ENABLED=0", "-trimpath", bin, "../cmd/..."); err != nil {
		return err
	}
	if err := os.Mkdir(checked, 0o755); err != nil {
		return err
	}
	// The tests of encode and decode themselves have the race detector.
	same := []string{"encode", "decode"}
	if race {
		err = goBuild("CGO_ENABLED=1", "-race", checked, "../cmd/lz78fs")
	} else {
		same = append(same, "lz78fs")
	}
	for _, program := range same {
		err = errors.Join(err, os.Link(filepath.Join(bin, program), filepath.Join(checked, program)))
	}
	return errors.Join(err, os.Chmod(scratch, 0o755))
}

func goBuild(variable, flag, dir, packages string) error {
	command := exec.Command("go", "build", flag, "-buildvcs=false", "-ldflags=-s -w", "-o", dir+"/", packages)
	command.Env = append(os.Environ(), variable)
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("building: %w\n%s", err, output)
	}
	return nil
}

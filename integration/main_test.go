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

// scratch holds the built programs: bin as released, and checked with the race
// detector if this test has it.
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
	for dir, withRace := range map[string]bool{"bin": false, "checked": race} {
		// These are the flags of make test and make build, whose cached work is then reused.
		command := exec.Command("go", "build", fmt.Sprint("-race=", withRace), fmt.Sprint("-trimpath=", !withRace), "-o", filepath.Join(scratch, dir)+"/", "../cmd/...")
		if !withRace {
			command.Env = append(os.Environ(), "CGO_ENABLED=0")
		}
		if output, err := command.CombinedOutput(); err != nil {
			return fmt.Errorf("building: %w\n%s", err, output)
		}
	}
	return os.Chmod(scratch, 0o755)
}

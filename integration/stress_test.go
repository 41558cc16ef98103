package integration

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

func init() { workers["mix"] = mixOperations }

// mixOperations shares a few names with other processes. Every byte that any of
// them writes depends only on its offset, so each can check all that it reads.
func mixOperations(arguments []string) error {
	seed, err := strconv.ParseUint(arguments[0], 10, 64)
	if err != nil {
		return err
	}
	random := rand.New(rand.NewPCG(seed, 0))
	name := func() string { return fmt.Sprintf("%c/%d", 'a'+random.IntN(2), random.IntN(4)) }
	for range bulk(40, 2000) {
		switch random.IntN(12) {
		case 0:
			err = os.Rename(name(), name())
		case 1:
			err = os.Link(name(), name())
		case 2:
			err = os.Remove(name())
		case 3:
			_, err = os.ReadDir(name()[:1])
		case 4:
			err = os.Truncate(name(), random.Int64N(200_000))
		default:
			err = mixIO(random, name())
		}
		if err != nil && !errors.Is(err, os.ErrNotExist) && !errors.Is(err, os.ErrExist) {
			return err
		}
	}
	return nil
}

func mixIO(random *rand.Rand, name string) (err error) {
	f, err := os.OpenFile(name, os.O_CREATE|os.O_RDWR|unix.O_DIRECT*random.IntN(2), 0o644)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	expected := func(offset int64) byte { return byte(1 + offset/50%251) }
	data, offset := make([]byte, 1+random.IntN(50_000)), random.Int64N(200_000)
	for i := range data {
		data[i] = expected(offset + int64(i))
	}
	if _, err = f.WriteAt(data, offset); err == nil && random.IntN(4) == 0 {
		err = f.Sync()
	}
	if err != nil {
		return err
	}
	offset = random.Int64N(200_000)
	n, err := f.ReadAt(data, offset)
	for i, got := range data[:n] {
		if got != 0 && got != expected(offset+int64(i)) {
			return fmt.Errorf("%s: byte %d is %d", name, offset+int64(i), got)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// resources counts what the daemon holds.
func (b *box) resources() (descriptors, goroutines int) {
	b.t.Helper()
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", b.daemon()))
	must(b.t, err)
	text := make([]byte, 4096)
	n, err := unix.Getxattr(b.path("mnt"), "system.lz78fs.status", text)
	must(b.t, err)
	var status struct{ Goroutines int }
	must(b.t, json.Unmarshal(text[:n], &status))
	return len(open), status.Goroutines
}

func TestManyProcessesOnSharedFiles(t *testing.T) {
	t.Parallel()
	b := mounted(t, "--cache-size 4M --chunk-size 16K")
	b.sh(`mkdir mnt/a mnt/b`)
	descriptors, goroutines := b.resources()
	self, err := os.Executable()
	must(t, err)
	processes := make([]*exec.Cmd, bulk(12, 64))
	for seed := range processes {
		process := exec.CommandContext(t.Context(), self, strconv.Itoa(seed))
		process.Dir, process.Stderr = b.path("mnt"), new(bytes.Buffer)
		process.Env = append(os.Environ(), workerVariable+"=mix", "GORACE=atexit_sleep_ms=0")
		must(t, process.Start())
		processes[seed] = process
	}
	for _, process := range processes {
		if err := process.Wait(); err != nil {
			t.Errorf("%v: %s", err, process.Stderr)
		}
	}
	// Either request loop keeps at most 17 goroutines waiting for requests.
	eventually(t, "the daemon holds no more than before", func() bool {
		descriptorsNow, goroutinesNow := b.resources()
		return descriptorsNow <= descriptors && goroutinesNow <= goroutines+17
	})
	b.sh(`manifest mnt >before`)
	b.verify(`manifest mnt | diff - before`)
}

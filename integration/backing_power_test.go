//go:build backing

package integration

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

var cutFilesystems = []string{"ext4", "xfs", "exfat"}

func hostCommand(command ...string) *exec.Cmd {
	// The programs that make filesystems are in root's path only.
	return exec.Command("sh", append([]string{"-c", `PATH=$PATH:/usr/sbin:/sbin; exec "$@"`, "sh"}, command...)...)
}

func onHost(t *testing.T, command ...string) {
	t.Helper()
	if output, err := hostCommand(command...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", command, err, output)
	}
}

// mendExfat does what the others' journals do. A cut can leave a file's length at odds with its
// chain of clusters, and the kernel turns the filesystem read-only when it meets a broken chain.
func mendExfat(t *testing.T, image string) {
	t.Helper()
	const errorsCorrected = 1
	fsck := hostCommand("fsck.exfat", "-y", image)
	if output, err := fsck.CombinedOutput(); fsck.ProcessState.ExitCode() == errorsCorrected {
		t.Logf("%s", output)
	} else if err != nil {
		t.Fatalf("fsck.exfat: %v\n%s", err, output)
	}
}

func TestBackingPowerCuts(t *testing.T) {
	t.Parallel()
	series, cuts := 1, 4
	if soaking() {
		series, cuts = 2, 16
	}
	for number := range series {
		t.Run(fmt.Sprint(number), func(t *testing.T) {
			t.Parallel()
			cutPower(t, cuts, rand.New(rand.NewPCG(uint64(number), 78)))
		})
	}
}

// cutPower kills a machine under load again and again. Each boot checks the last cut.
func cutPower(t *testing.T, cuts int, random *rand.Rand) {
	m := newMachine(t)
	must(t, os.WriteFile(m.path("acknowledged"), nil, 0o644))
	for _, name := range cutFilesystems {
		onHost(t, "truncate", "-s", "300M", m.path(name))
		onHost(t, "mkfs."+name, m.path(name))
	}
	for round := 1; ; round++ {
		// Killing the emulator loses only what the guest had not written. Every other cut also loses writes that
		// were not flushed, as a disk with a cache does: a qcow2 image keeps its map of new blocks in memory until then.
		volatile := round%2 == 0
		var drives []string
		for _, name := range cutFilesystems {
			drive := "format=raw,file=" + m.path(name)
			if volatile {
				onHost(t, "qemu-img", "create", "-f", "qcow2", "-o", "cluster_size=4096", "-F", "raw", "-b", m.path(name), m.path(name+".new"))
				drive = "format=qcow2,file=" + m.path(name+".new")
			}
			drives = append(drives, drive)
		}
		m.boot(drives...)
		arguments := fmt.Sprint(round, " ", strings.Join(cutFilesystems, " "))
		m.sh(`. "$KIT/power.sh"; recover_all ` + arguments)
		before := m.acknowledged()
		if round > cuts {
			t.Logf("%d cuts, %d pages acknowledged", cuts, bytes.Count(before, []byte("\n")))
			return
		}
		m.sh(`. "$KIT/power.sh"; load_all ` + arguments)
		started := time.Now()
		eventually(t, "every load is under way", func() bool {
			if time.Since(started) > 10*time.Second {
				m.sh(`[[ ! -s server.log ]] || { cat server.log; false; }`)
				started = time.Now()
			}
			recent := m.acknowledged()[len(before):]
			for _, name := range cutFilesystems {
				if min(bytes.Count(recent, []byte("on-"+name+" ")), bytes.Count(recent, []byte(name+"/control "))) < 12 {
					time.Sleep(50 * time.Millisecond)
					return false
				}
			}
			return true
		})
		time.Sleep(time.Duration(random.IntN(1500)) * time.Millisecond)
		m.stop()
		for _, name := range cutFilesystems {
			if volatile {
				onHost(t, "qemu-img", "commit", "-t", "unsafe", m.path(name+".new"))
			}
		}
		mendExfat(t, m.path("exfat"))
	}
}

func (m *machine) acknowledged() []byte {
	lines, err := os.ReadFile(m.path("acknowledged"))
	must(m.t, err)
	return lines
}

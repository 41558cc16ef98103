//go:build cluster

package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	isolatedVariable = "LZ78FS_TEST_ISOLATED"
	// masterAddress exists only in the test's network namespace. MooseFS refuses loopback addresses.
	masterAddress = "10.78.0.1"
)

const mooseConfig = `ip link set lo up; ip link add moose0 type veth peer name moose1
	ip addr add ` + masterAddress + `/24 dev moose0; ip link set moose0 up; ip link set moose1 up
	mkdir master chunkserver disk moose-one moose-two
	printf 'MFSM NEW' >master/metadata.mfs; echo '* / rw,alldirs,maproot=0' >exports; : >topology; echo $BOX/disk >disks
	common="WORKING_USER = root
WORKING_GROUP = root
LOCK_MEMORY = 0
NICE_LEVEL = 0"
	echo "$common
DATA_PATH = $BOX/master
EXPORTS_FILENAME = $BOX/exports
TOPOLOGY_FILENAME = $BOX/topology
SESSION_SUSTAIN_TIME = 60" >master.cfg
	echo "$common
DATA_PATH = $BOX/chunkserver
HDD_CONF_FILENAME = $BOX/disks
MASTER_HOST = ` + masterAddress + `
MASTER_RECONNECTION_DELAY = 1" >chunkserver.cfg`

// service is a MooseFS program in the foreground, which ends with the test.
func (b *box) service(command string) (kill func()) {
	process := b.command(b.t.Context(), "exec "+command+" >>moosefs.log 2>&1")
	process.Cancel = func() error { return nil } // the mounts on it must go first
	process.WaitDelay = 0
	must(b.t, process.Start())
	kill = func() {
		if process.Process.Kill() == nil {
			_ = process.Wait() // it was killed
		}
	}
	b.t.Cleanup(kill)
	return kill
}

func (b *box) mountClient(name string) (kill func()) {
	kill = b.service("mfsmount -f -H " + masterAddress + " -o mfsdelayedinit moose-" + name)
	b.t.Cleanup(func() {
		b.sh("! mountpoint -q " + name + " || lz78fs unmount " + name + "; umount -ql moose-" + name + " || true")
	})
	b.sh(fmt.Sprintf(`until mountpoint -q moose-%s; do sleep 0.1; done
		await dd if=/proc/version of=moose-%[1]s/ready conv=fsync status=none
		attach --shared moose-%[1]s/backing %[1]s`, name))
	return kill
}

func TestCluster(t *testing.T) {
	needRoot(t)
	needPrograms(t, "ip", "mfsmaster", "mfschunkserver", "mfsmount")
	if os.Getenv(isolatedVariable) == "" {
		program, err := os.Executable()
		must(t, err)
		self := exec.Command("unshare", append([]string{"--net", "--mount", program}, os.Args[1:]...)...)
		self.Env, self.Stdout, self.Stderr = append(os.Environ(), isolatedVariable+"=1"), os.Stdout, os.Stderr
		must(t, self.Run())
		return
	}
	b := newBox(t)
	b.sh(mooseConfig)
	b.service("mfsmaster -f -c master.cfg")
	const chunkserver = "mfschunkserver -f -c chunkserver.cfg"
	killChunkserver := b.service(chunkserver)
	b.mountClient("one")
	killClient := b.mountClient("two")

	b.reportTraffic()
	hosts{
		box: b,
		// The client goes first, or the daemon's death would close its files in good order.
		killTwo: func() {
			killClient()
			b.signal(b.daemon(), unix.SIGKILL)
		},
		reviveTwo: func() {
			b.sh(`lz78fs unmount two; umount -l moose-two`)
			killClient = b.mountClient("two")
		},
	}.keepThePromises()

	// A process started later would close its copy of f, and so wait for the write that waits for it.
	b.service("sh -c 'until [ -e restart ]; do sleep 0.1; done; exec " + chunkserver + "'")
	plain := b.read("plain")
	f := b.open("one/restarted", os.O_CREATE|os.O_WRONLY)
	writeAt(t, f, string(plain[:len(plain)/2]), 0)
	must(t, f.Sync())
	killChunkserver()
	written := make(chan error)
	go func() {
		_, err := f.WriteAt(plain[len(plain)/2:], int64(len(plain)/2))
		written <- errors.Join(err, f.Close())
	}()
	time.Sleep(2 * time.Second)
	must(t, os.WriteFile(b.path("restart"), nil, 0o644))
	must(t, <-written)
	b.sh(`cmp plain two/restarted; lz78fs check moose-two/backing`)
	b.sh(`lz78fs unmount one; lz78fs unmount two`)
}

// reportTraffic writes a file on one client and reads it on the other. All
// traffic between addresses of one namespace crosses its loopback device.
func (b *box) reportTraffic() {
	b.sh(`tar -C "$(go env GOROOT)/src" -cf source.tar cmd`)
	traffic := func(script string) int {
		bytes, err := strconv.Atoi(b.sh(`sent() { awk '$1 == "lo:" {print $10}' /proc/net/dev; }
			before=$(sent); ` + script + `; echo $(($(sent) - before))`))
		must(b.t, err)
		return bytes
	}
	for _, way := range []struct{ what, bare, packed string }{
		{"writing", `cp source.tar moose-one/bare.tar; sync moose-one/bare.tar`, `cp source.tar one/packed.tar; sync one/packed.tar`},
		{"reading", `cmp source.tar moose-two/bare.tar`, `cmp source.tar two/packed.tar`},
	} {
		bare, packed := traffic(way.bare), traffic(way.packed)
		b.t.Logf("%s %d bytes of Go source sent %d bytes without lz78fs and %d with it", way.what, len(b.read("source.tar")), bare, packed)
		if packed >= bare {
			b.t.Errorf("%s saved no traffic", way.what)
		}
	}
}

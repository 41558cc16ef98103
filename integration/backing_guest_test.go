//go:build backing

package integration

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// boot starts Debian's kernel under emulation, with no network device. It sees
// the host's files but cannot change them. What it writes to /dev/vport0p2
// reaches the host's file "acknowledged" at once.
func (m *machine) boot(drives ...string) {
	m.t.Helper()
	needPrograms(m.t, "qemu-system-x86_64")
	guest, err := filepath.Abs("../.tools/guest")
	must(m.t, err)
	if _, err := os.Stat(guest); err != nil || runtime.GOARCH != "amd64" {
		cannot(m.t, "this test needs an amd64 host, and the guest that make test-backing prepares")
	}
	must(m.t, os.WriteFile(m.path("start"), []byte("until [ -e /dev/vport0p1 ]; do sleep 0.1; done; "+m.agent()+" <>/dev/vport0p1 >&0\n"), 0o644))
	command := []string{
		"qemu-system-x86_64", "-accel", "tcg", "-m", "1G", "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot",
		"-kernel", guest + "/kernel", "-initrd", guest + "/initrd.cpio",
		"-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check tsc=reliable init_on_alloc=0 start=" + m.path("start"),
		"-chardev", "file,id=console,path=/dev/stderr", "-serial", "chardev:console",
		"-device", "virtio-serial",
		"-chardev", "stdio,id=agent,signal=off", "-device", "virtserialport,chardev=agent,nr=1",
		"-chardev", "file,id=acknowledged,append=on,path=" + m.path("acknowledged"), "-device", "virtserialport,chardev=acknowledged,nr=2",
		"-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
		"-virtfs", "local,path=" + guest + "/root,mount_tag=packages,security_model=none,readonly=on",
	}
	for _, drive := range drives {
		command = append(command, "-drive", "if=virtio,"+drive)
	}
	m.start((*os.Process).Kill, command...)
	m.sh(`mount -t tmpfs -o mode=755 tmpfs "$BOX"; modprobe -a fuse ` + map[bool]string{true: "virtio_blk", false: "loop"}[len(drives) > 0])
}

func guest(t *testing.T) *machine {
	t.Helper()
	m := newMachine(t)
	m.boot()
	return m
}

// TestScript runs the file $LZ78FS_SCRIPT on a filesystem, to help find a fault's cause.
func TestScript(t *testing.T) {
	if os.Getenv("LZ78FS_SCRIPT") == "" {
		t.Skip("LZ78FS_SCRIPT is not set")
	}
	script, err := os.ReadFile(os.Getenv("LZ78FS_SCRIPT"))
	must(t, err)
	for _, fs := range allFilesystems() {
		t.Run(fs.name, func(t *testing.T) {
			t.Parallel()
			t.Log("\n" + fs.up(t, root).sh(string(script)))
		})
	}
}

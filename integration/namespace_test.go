package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/fs"
)

// A new mount namespace copies every mount of its parent, and a copy keeps its
// daemon alive. So root's tests run in a namespace that no other program on the
// machine copies, and make their own ones from a namespace in which no test mounts.

const privateVariable = "LZ78FS_TEST_PRIVATE"

// emptyNamespace is nil where this process may not make namespaces.
var emptyNamespace *os.File

// runPrivately runs this program again in a mount namespace, if it can and has not.
func runPrivately() (status int, ran bool) {
	if os.Getenv(privateVariable) != "" {
		return 0, false
	}
	// The death signal comes when the starting thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Stdout, again.Stderr, again.Env = os.Stdout, os.Stderr, append(os.Environ(), privateVariable+"=1")
	again.SysProcAttr = &unix.SysProcAttr{Unshareflags: unix.CLONE_NEWNS, Pdeathsig: unix.SIGQUIT}
	if again.Start() != nil {
		return 0, false
	}
	if again.Wait() != nil {
		return 1, true
	}
	return 0, true
}

func prepareNamespaces() error {
	if os.Getenv(privateVariable) == "" {
		return nil
	}
	// The machine's own mounts must not be kept alive by the tests either.
	mounts, mountsErr := fs.Mounts()
	here, hereErr := fs.RealPath(".")
	for _, m := range slices.Backward(mounts) {
		if !fs.Within(here, m.MountPoint) && !fs.Within(os.TempDir(), m.MountPoint) {
			_ = unix.Unmount(m.MountPoint, unix.MNT_DETACH) // its owner may have removed the directory
		}
	}
	return errors.Join(mountsErr, hereErr, keepEmptyNamespace())
}

func keepEmptyNamespace() error {
	holder := exec.Command("cat")
	holder.SysProcAttr = &unix.SysProcAttr{Unshareflags: unix.CLONE_NEWNS}
	input, err := holder.StdinPipe()
	if err == nil {
		err = holder.Start()
	}
	if err != nil {
		return err
	}
	emptyNamespace, err = os.Open(fmt.Sprintf("/proc/%d/ns/mnt", holder.Process.Pid))
	return errors.Join(err, input.Close(), holder.Wait())
}

// shInNamespace runs a script whose mounts no one else sees, and which sees no one else's.
func (b *box) shInNamespace(script string) string {
	b.t.Helper()
	needRoot(b.t)
	if emptyNamespace == nil {
		cannot(b.t, "this test needs to make mount namespaces")
	}
	must(b.t, os.WriteFile(b.path("script"), []byte(prelude+script), 0o644))
	return b.sh(fmt.Sprintf(`nsenter --mount=/proc/%d/fd/%d unshare --mount env -C "$BOX" bash script`, os.Getpid(), emptyNamespace.Fd()))
}

package main

import (
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// serveMirror is go-fuse's loopback with lz78fs's request size, timeouts,
// read-ahead and GOMAXPROCS. Passthrough is off: with it, no data would cross FUSE at all.
func serveMirror(backing, mountPoint string) error {
	root, err := fs.NewLoopbackRoot(backing)
	if err != nil {
		return err
	}
	timeout := time.Second
	server, err := fs.Mount(mountPoint, root, &fs.Options{
		AttrTimeout: &timeout, EntryTimeout: &timeout,
		MountOptions: fuse.MountOptions{
			MaxWrite: fuse.MAX_KERNEL_WRITE, MaxBackground: 16, DirectMount: true,
			DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		},
	})
	if err != nil {
		return err
	}
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 6)
	var st unix.Stat_t
	if unix.Stat(mountPoint, &st) == nil {
		// Only root may, as for lz78fs.
		_ = os.WriteFile(fmt.Sprintf("/sys/class/bdi/0:%d/read_ahead_kb", unix.Minor(st.Dev)), []byte("1024"), 0)
	}
	server.Wait()
	return nil
}

package main

import (
	"fmt"
	"runtime"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/internal/tuning"
)

// serveMirror is go-fuse's loopback with lz78fs's request size, timeouts,
// read-ahead and GOMAXPROCS. Passthrough is off: with it, no data would cross FUSE at all.
func serveMirror(backing, mountPoint string) error {
	root, err := fs.NewLoopbackRoot(backing)
	if err != nil {
		return err
	}
	timeout := tuning.CacheTimeout
	server, err := fs.Mount(mountPoint, root, &fs.Options{
		AttrTimeout: &timeout, EntryTimeout: &timeout,
		MountOptions: fuse.MountOptions{
			MaxWrite: fuse.MAX_KERNEL_WRITE, MaxBackground: tuning.MaxBackground, DirectMount: true,
			DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		},
	})
	if err != nil {
		return err
	}
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + tuning.SpareProcs)
	var st unix.Stat_t
	if unix.Stat(mountPoint, &st) == nil {
		tuning.WidenReadAhead(fmt.Sprintf("0:%d", unix.Minor(st.Dev)))
	}
	server.Wait()
	return nil
}

package main

import "lz78fs/fs"

type unmountCommand struct {
	MountPoint string `arg:"" name:"mountpoint" help:"The mount to end."`
}

func (*unmountCommand) Help() string {
	return `When it returns, the backing directory is complete and synced. It clears a stale mount, and leaves a busy one as it is. If another mount namespace has a copy of the mount, it fails and names the process.

Example:

	lz78fs unmount mnt`
}

func (c *unmountCommand) Run() error { return fs.Unmount(c.MountPoint) }

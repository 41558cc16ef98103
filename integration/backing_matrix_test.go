//go:build backing

package integration

import "testing"

type filesystem struct {
	name    string
	machine func(*testing.T) *machine
}

var filesystems = []filesystem{
	{"nfs3", guest}, {"nfs4", guest}, {"nfs4-squash", guest}, {"smb", guest}, {"vfat", guest}, {"exfat", guest},
	{"ext4", namespaces}, {"xfs", namespaces}, {"btrfs", namespaces}, {"overlay", namespaces}, {"ntfs-3g", namespaces}, {"exfat-fuse", namespaces},
	{"sshfs", namespaces}, {"mergerfs", namespaces}, {"mergerfs-colliding", namespaces}, {"rclone", namespaces},
}

const root = "0"

func (m *machine) up(name, owner string) {
	m.set("FS", name)
	m.set("OWNER", owner)
	m.sh(`up $FS`)
}

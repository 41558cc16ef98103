//go:build backing

package integration

import (
	"cmp"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const fullDiskErrors = "no space left|input/output error|operation not permitted"

// allFilesystems has the slow ones first.
func allFilesystems() []filesystem {
	const nfsLacks = "acls delete_unseen" + noRenameTricks
	return append([]filesystem{
		{name: "smb", machine: guest, disks: "export", lacks: "archive symlinks fifos modes owners acls case replace_open sqlite wal delete_unseen any_name" + noRenameTricks,
			sometimes: "time_moves time_lasts links_show capitals_append"},
		{name: "nfs4", machine: guest, disks: "export", lacks: nfsLacks},
		{name: "nfs3", machine: guest, disks: "export", lacks: "xattrs punch delete_unseen" + noRenameTricks},
		{name: "nfs4-squash", machine: guest, disks: "export", lacks: "archive owners " + nfsLacks},
		{name: "vfat", machine: guest, lacks: fatLacks},
		{name: "exfat", machine: guest, lacks: fatLacks + " exchange"},
	}, directFilesystems...)
}

func allCases(t *testing.T) (names []string) {
	script, err := os.ReadFile("testdata/backing/cases.sh")
	must(t, err)
	for _, match := range regexp.MustCompile(`(?m)^case_(\w+)\(\)`).FindAllSubmatch(script, -1) {
		names = append(names, string(match[1]))
	}
	return names
}

func TestBacking(t *testing.T) {
	t.Parallel()
	for _, fs := range allFilesystems() {
		t.Run(fs.name, func(t *testing.T) {
			t.Parallel()
			t.Run("root", func(t *testing.T) { fs.runSuite(t, root) })
			// To a user, a share that squashes root is like any other.
			if fs.name != "nfs4-squash" {
				t.Run("user", func(t *testing.T) { fs.runSuite(t, nobody) })
			}
		})
	}
}

// A share may show its files as another user's, and leave it to the server to say who may do what.
func TestBackingWithForeignOwners(t *testing.T) {
	t.Parallel()
	for _, fs := range []filesystem{{name: "smb", machine: guest}, {name: "sshfs", machine: namespaces}} {
		t.Run(fs.name, func(t *testing.T) {
			t.Parallel()
			m := fs.machine(t)
			m.set("REMOTE", "1") // sftp-server wants a user with a name
			fs.upOn(m, nobody)
			m.compareCases(fs, []string{"cp", "edit", "rename", "times", "git"}, archivedToo)
			m.step("trees.sh", "in_place", "")
		})
	}
}

func (fs filesystem) runSuite(t *testing.T, user string) {
	m := fs.up(t, user)
	if strings.HasPrefix(fs.name, "mergerfs") {
		// These come first, while the disks still number alike.
		if fs.name == "mergerfs-colliding" {
			m.step("trees.sh", "colliding_blobs", "")
		}
		m.step("trees.sh", "pool", "")
	}
	t.Run("cases", func(t *testing.T) {
		m := m.in(t)
		lacking := m.compareCases(fs, allCases(t), archivedToo)
		for name := range strings.FieldsSeq(fs.lacks) {
			if !slices.Contains(lacking, name) && user == root {
				t.Errorf("%s works on the bare filesystem, which is said to lack it", name)
			}
		}
		t.Run("doctor", func(t *testing.T) { m.in(t).checkDoctor(fs, lacking) })
		m.sh(`owner trees.sh uproot bare/cases bare/control-cases`)
	})
	m.step("faults.sh", "root.dropped_caches", "")
	m.step("faults.sh", "killed_daemon", "")
	for _, name := range []string{"copies", "in_place", "just_written", "open_meanwhile", "killed_job", "from_elsewhere"} {
		m.step("trees.sh", name, "")
	}
	if !slices.Contains(strings.Fields(fs.lacks), "hard_links") {
		m.step("trees.sh", "two_names", "")
	}
	m.step("trees.sh", "sealed", "healed from parity")
	m.step("archive.sh", "root.archive_through_remounts", "")
	for _, name := range []string{"archive_packed", "archive_killed", "archive_long_file"} {
		m.step("archive.sh", name, "")
	}
	m.step("archive.sh", "archive_full_disk "+cmp.Or(fs.disks, "bare"), fullDiskErrors)
	if user == root {
		m.step("faults.sh", "remounts", "")
	}
	if user == root && fs.disks == "export" {
		m.step("shares.sh", "root.stuck_file", "")
		if fs.name != "sshfs" && fs.name != "nfs4-squash" {
			m.step("shares.sh", "root.two_clients", "")
		}
		m.step("shares.sh", "root.restart", "level=(ERROR|WARN)")
	}
	m.step("faults.sh", "full_disk "+cmp.Or(fs.disks, "bare"), fullDiskErrors)
}

package integration

import "testing"

// These parts of the matrix have found faults, and need no virtual machine.
func TestQuickBacking(t *testing.T) {
	t.Parallel()
	needPrograms(t, "mergerfs", "sshfs", "/usr/lib/openssh/sftp-server", "rclone", "ntfs-3g", "rsync")
	parts := map[string]func(m *machine, fs filesystem){
		"mergerfs-colliding": func(m *machine, _ filesystem) {
			m.step("trees.sh", "colliding_blobs", "")
			m.step("trees.sh", "pool", "")
		},
		"mergerfs": func(m *machine, _ filesystem) {
			m.step("trees.sh", "pool", "")
			m.step("trees.sh", "recompressed_names", "")
		},
		"sshfs": func(m *machine, _ filesystem) {
			m.step("faults.sh", "root.dropped_caches", "")
			m.step("trees.sh", "two_names", "")
			m.step("trees.sh", "recompressed_names", "")
		},
		"ntfs-3g": func(m *machine, _ filesystem) { m.step("trees.sh", "in_place", "") },
		"exfat-fuse": func(m *machine, fs filesystem) {
			m.compareCases(fs, []string{"times", "capitals"}, onlyLoose)
			m.step("trees.sh", "from_elsewhere", "")
		},
		"rclone": func(m *machine, fs filesystem) {
			m.compareCases(fs, []string{"rsync"}, onlyLoose)
			m.step("trees.sh", "killed_job", "")
			m.step("trees.sh", "copies", "")
			m.step("archive.sh", "archive_packed", "")
		},
	}
	for _, fs := range directFilesystems {
		if part := parts[fs.name]; part != nil {
			t.Run(fs.name, func(t *testing.T) {
				t.Parallel()
				part(fs.up(t, root), fs)
			})
		}
	}
}

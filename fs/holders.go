package fs

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// maxNamed keeps a message readable on a host with many containers.
const maxNamed = 5

// holders describes where the mounts that match are still mounted. Another
// mount namespace is named by its first process, as far as /proc shows them.
func holders(matches func(MountInfo) bool) (found []string) {
	// Each copy has an id of its own, and only a process's owner may ask for its namespace.
	seen := map[string]bool{}
	unseen := func(process string) (mountPoints []string) {
		table, _ := os.ReadFile("/proc/" + process + "/mountinfo") // it may have ended
		for _, m := range parseMountInfo(string(table)) {
			if matches(m) && !seen[m.id] {
				seen[m.id], mountPoints = true, append(mountPoints, m.MountPoint)
			}
		}
		return mountPoints
	}
	for _, mountPoint := range unseen("self") {
		found = append(found, "it is mounted at "+mountPoint)
	}
	for _, pid := range processes() {
		for _, mountPoint := range unseen(strconv.Itoa(pid)) {
			found = append(found, fmt.Sprintf("%s has it at %s in another mount namespace", describeProcess(pid), mountPoint))
		}
	}
	if len(found) > maxNamed {
		found = append(found[:maxNamed], fmt.Sprintf("and %d more", len(found)-maxNamed))
	}
	return found
}

func processes() (pids []int) {
	entries, _ := os.ReadDir("/proc") // only to name the culprit
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && pid != os.Getpid() {
			pids = append(pids, pid)
		}
	}
	slices.Sort(pids)
	return pids
}

func describeProcess(pid int) string {
	name, err := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
	if err != nil {
		return fmt.Sprintf("process %d", pid)
	}
	return fmt.Sprintf("process %d (%s)", pid, strings.TrimSuffix(string(name), "\n"))
}

// lockers describes the other processes of this host that have a flock on dir.
func lockers(dir string) (found []string) {
	var st unix.Stat_t
	table, err := os.ReadFile("/proc/locks")
	if err != nil || unix.Stat(dir, &st) != nil {
		return nil
	}
	inode := fmt.Sprintf("%02x:%02x:%d", unix.Major(st.Dev), unix.Minor(st.Dev), st.Ino)
	for _, pid := range parseLocks(string(table), inode) {
		if pid != os.Getpid() {
			found = append(found, describeProcess(pid)+" has its lock")
		}
	}
	return found
}

// parseLocks reads lines such as "1: FLOCK ADVISORY WRITE 412 fe:00:9987 0 EOF".
func parseLocks(table, inode string) (pids []int) {
	for line := range strings.Lines(table) {
		if fields := strings.Fields(line); len(fields) > 5 && fields[1] == "FLOCK" && fields[5] == inode {
			if pid, err := strconv.Atoi(fields[4]); err == nil && pid > 0 {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

// heldBy says what keeps a backing directory, to follow a colon.
func heldBy(backing string, mounts []string) string {
	if all := slices.Concat(mounts, lockers(backing)); len(all) > 0 {
		return strings.Join(all, ", ")
	}
	return "its holder cannot be seen from here"
}

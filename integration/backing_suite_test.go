package integration

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	root = "0"
	// nobody has a name on every system, which fusermount3 needs.
	nobody = "65534"
)

// filesystem is a row of the matrix; testdata/backing/filesystems.sh says how it is made.
type filesystem struct {
	name    string
	machine func(*testing.T) *machine
	// lacks names the cases that fail on the bare filesystem, and sometimes those that may.
	// Any other failure there is a fault of the test.
	lacks, sometimes string
	// disks are the directories to fill, if that is not the filesystem itself.
	disks string
}

const (
	noRenameTricks = " tmpfile exchange"
	fatLacks       = "archive hard_links links_show links_open links_append symlinks fifos modes owners xattrs acls punch case tmpfile any_name"
)

var directFilesystems = []filesystem{
	{name: "ext4", machine: namespaces},
	{name: "xfs", machine: namespaces},
	{name: "btrfs", machine: namespaces},
	{name: "overlay", machine: namespaces},
	{name: "ntfs-3g", machine: namespaces, lacks: "modes owners acls punch delete_unseen any_name links_append" + noRenameTricks},
	{name: "exfat-fuse", machine: namespaces, lacks: fatLacks + " exchange tar delete_unseen capitals_append"},
	{name: "sshfs", machine: namespaces, lacks: "archive links_show fifos xattrs acls punch delete_unseen" + noRenameTricks, disks: "export"},
	{name: "mergerfs", machine: namespaces, lacks: "links_show" + noRenameTricks, disks: "branch1 branch2"},
	{name: "mergerfs-colliding", machine: namespaces, lacks: noRenameTricks, disks: "branch1 branch2"},
	{name: "rclone", machine: namespaces, disks: "cache",
		lacks:     "archive hard_links links_show links_open links_append symlinks fifos modes owners xattrs acls punch run delete_open replace_open directory_times delete_unseen" + noRenameTricks,
		sometimes: "time_moves"},
}

// up returns a machine with the filesystem at bare, for the user to work in.
func (fs filesystem) up(t *testing.T, user string) *machine {
	return fs.upOn(fs.machine(t), user)
}

func (fs filesystem) upOn(m *machine, user string) *machine {
	m.set("FS", fs.name)
	m.set("OWNER", user)
	m.set("LACKS", fs.lacks)
	m.sh(`prepare; up $FS`)
	return m
}

// step runs a function of a script as a subtest: as the user under test, or with "root." before its name as root.
func (m *machine) step(file, call string, allowedInLog string) {
	name, asRoot := strings.CutPrefix(call, "root.")
	m.t.Run(strings.Fields(name)[0], func(t *testing.T) {
		m := m.in(t)
		defer m.clearUp(allowedInLog)
		script := "owner " + file + " " + name
		if asRoot {
			script = `. "$KIT/` + file + `"; ` + name
		}
		if output := m.sh(script); file == "shares.sh" && output != "" {
			t.Log(output)
		}
	})
}

// mountWarning matches what a mount says once of a filesystem that cannot keep a promise.
const mountWarning = `msg="a promise cannot hold"`

// clearUp ends the mounts that a failure left, and fails if a daemon logged what is not allowed.
func (m *machine) clearUp(allowed string) {
	output, _ := m.run(`for log in logs/*; do
			[[ -e $log ]] || continue
			! mounted_at "${log#logs/}" || lz78fs unmount "${log#logs/}" >/dev/null 2>&1 || umount -l "${log#logs/}"
			grep -v level=INFO "$log" || true; rm "$log"
		done`)
	if allowed != "" {
		allowed = "|" + allowed
	}
	lines := slices.DeleteFunc(strings.Split(output, "\n"), regexp.MustCompile("^$|"+mountWarning+allowed).MatchString)
	if len(lines) > 0 {
		m.t.Errorf("the daemon logged %d lines:\n%s", len(lines), strings.Join(lines[:min(len(lines), 4)], "\n"))
	}
}

// outcome is what each case printed and left behind.
type outcome map[string][]string

func (m *machine) observe(call string) outcome {
	m.t.Helper()
	found := outcome{}
	for line := range strings.SplitSeq(m.sh("owner cases.sh "+call), "\n") {
		name, text, _ := strings.Cut(line, "\t")
		found[name] = append(found[name], text)
	}
	return found
}

const onlyLoose, archivedToo = false, true

// compareCases holds lz78fs to the rule: whatever works on the bare filesystem works
// through it, with the same content and times. It returns the cases that the control failed.
func (m *machine) compareCases(fs filesystem, cases []string, archives bool) (lacking []string) {
	// What the bare filesystem refuses may be logged.
	defer func() {
		m.clearUp(`link failed.* path=git/| path="?(` + strings.Join(append(lacking, "none"), "|") + `)\b`)
	}()
	reported := map[string]bool{}
	compare := func(when, verb string) {
		names := " " + strings.Join(cases, " ")
		bare, through := m.observe(verb+" bare/control-cases"+names), m.observe(verb+" cases"+names)
		for _, name := range cases {
			// Where the filesystem miscounts links, lz78fs still counts those that it made.
			if strings.Contains(fs.lacks+fs.sometimes, "links_show") && strings.Contains(name, "links") {
				bare[name], through[name] = withoutLinkCounts(bare[name]), withoutLinkCounts(through[name])
			}
			// A pool that spreads files by free space makes their parents as it goes, which moves directories' times.
			if fs.name == "mergerfs-colliding" && name == "rsync" {
				isDir := func(line string) bool { return strings.Contains(line, " type 4 ") }
				bare[name], through[name] = slices.DeleteFunc(bare[name], isDir), slices.DeleteFunc(through[name], isDir)
			}
			switch {
			case slices.Contains(lacking, name) || reported[name]:
			case slices.Contains(bare[name], "FAILED"):
				if lacking = append(lacking, name); !slices.Contains(strings.Fields(fs.lacks+" "+fs.sometimes), name) {
					m.t.Errorf("%s, %s: the control failed:\n%s", name, when, strings.Join(bare[name], "\n"))
				}
			case !slices.Equal(bare[name], through[name]):
				reported[name] = true
				m.t.Errorf("%s, %s:\nonly bare:\n%s\nonly through lz78fs:\n%s", name, when, without(bare[name], through[name]), without(through[name], bare[name]))
			}
		}
	}
	m.sh(`owner cases.sh attach bare/cases cases`)
	compare("at work", "do_cases")
	m.sh(`forget`)
	compare("with dropped caches", "show_cases")
	m.sh(`owner cases.sh lz78fs unmount cases; cycle; owner cases.sh attach bare/cases cases`)
	compare("after a remount", "show_cases")
	compare("after a remount", "cold_cases")
	if archives {
		m.sh(`owner archive.sh settled; owner archive.sh archives '[0-9]+' cases`)
		compare("archived", "show_cases")
		m.sh(`owner cases.sh lz78fs unmount cases; cycle; owner cases.sh attach bare/cases cases`)
		compare("archived, after a remount", "show_cases")
		compare("archived, after a remount", "cold_cases")
		m.sh(`owner archive.sh archives '[0-9]+' --undo cases`)
		compare("after --undo", "show_cases")
	}
	m.sh(`owner cases.sh lz78fs unmount cases; owner cases.sh lz78fs check bare/cases`)
	return lacking
}

// without shows the first few lines that others lacks.
func without(lines, others []string) string {
	lines = slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
	return "\t" + strings.Join(lines[:min(len(lines), 4)], "\n\t")
}

func withoutLinkCounts(lines []string) (kept []string) {
	for _, line := range lines {
		line, _, _ = strings.Cut(line, " links=")
		kept = append(kept, line)
	}
	return kept
}

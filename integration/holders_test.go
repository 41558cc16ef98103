package integration

import "testing"

// elsewhere starts a shell in a copy of this mount namespace. Its process id is
// $holder; there runs a command in it, and leave ends it.
const elsewhere = `hold() {
	coproc unshare --mount bash -c 'while read -r command; do eval "$command" >&2; echo $?; done'
	holder=$COPROC_PID; there true
}
there() { local status; echo "$1" >&${COPROC[1]}; read -r status <&${COPROC[0]}; same $status 0; }
leave() { echo exit >&${COPROC[1]}; wait $holder; }
last_daemon() { sed -n 's/.*msg=mounted .* pid=//p' "$BOX/log" | tail -1; }
ended() { ! grep -qs '^State:.[^Z]' /proc/$1/task/*/status; }
`

func TestACopyOfTheMountIsNamedAndKeepsWorking(t *testing.T) {
	t.Parallel()
	needPrograms(t, "fusermount3")
	const named = `"process $holder \(bash\) has it at $BOX/mnt in another mount namespace.*process $daemon \(lz78fs\) has its lock"`
	for name, c := range map[string]struct{ flags, unmount string }{
		"unmount":     {"", `fails 1 ` + named + ` lz78fs unmount mnt`},
		"shared":      {"--shared", `fails 1 ` + named + ` lz78fs unmount mnt`},
		"read-only":   {"--read-only", `fails 1 ` + named + ` lz78fs unmount mnt`},
		"umount":      {"", `umount mnt; fails 1 ` + named + ` attach backing mnt`},
		"fusermount3": {"", `fusermount3 -u mnt; fails 1 "not an lz78fs mount point here, but process $holder " lz78fs unmount mnt`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newBox(t).withoutRaceDetector().shInNamespace(elsewhere + `mkdir backing; echo kept | encode >backing/f
				attach ` + c.flags + ` backing mnt; daemon=$(last_daemon); hold
				` + c.unmount + `
				there 'grep kept mnt/f'; leave; await ended $daemon
				attach backing mnt; daemon=$(last_daemon); lz78fs unmount mnt; flock -n backing true`)
		})
	}
}

func TestAHeldMountIsCommittedBeforeItIsCutOff(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	b.expectInLog(`cutting off .* another mount namespace`)
	// tee keeps the file open, whereas a shell's redirection would close a copy and so commit.
	b.shInNamespace(elsewhere + `attach backing mnt; daemon=$(last_daemon); hold
		shows() { there "await grep -q $1 mnt/f"; }; there "eval \"\$PRELUDE\"; set +e; exec 5> >(tee mnt/f >/dev/null 2>&1)"
		there 'echo one >&5'; shows one
		fails 1 'in another mount namespace' lz78fs unmount mnt; same "$(decode -i backing/f)" one
		there 'echo two >&5'; shows two
		kill $daemon; await ended $daemon
		attach backing mnt; same "$(xargs <mnt/f)" 'one two'; lz78fs unmount mnt; leave`)
}

func TestCopiesThatFollowTheUnmountHoldNothing(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(elsewhere + `mount --make-rshared /; unshare() { command unshare --propagation slave "$@"; }
		attach backing mnt; hold; there 'mountpoint -q mnt'
		lz78fs unmount mnt; flock -n backing true; leave

		attach backing mnt; mkdir bound; mount --bind mnt bound
		fails 1 "it is mounted at $BOX/bound" lz78fs unmount mnt
		lz78fs unmount bound; flock -n backing true`)
}

func TestAUsersMountHeldByRoot(t *testing.T) {
	t.Parallel()
	needPrograms(t, "fusermount3")
	newBox(t).withoutRaceDetector().shInNamespace(elsewhere + asUser + `chmod 666 /dev/fuse
		for unmounter in user env; do
			user lz78fs mount --log-file ../log backing mnt; daemon=$(last_daemon); hold
			fails 1 "process $holder \(bash\) has it at $PWD/mnt" $unmounter lz78fs unmount mnt
			leave; await ended $daemon
		done
		user lz78fs mount --log-file ../log backing mnt
		fails 1 'only root may remount' user lz78fs mount -o remount,ro backing mnt
		lz78fs mount -o remount,ro backing mnt; fails 1 'Read-only file system' user touch mnt/f
		lz78fs unmount mnt; flock -n backing true`)
}

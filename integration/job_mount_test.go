package integration

import (
	"fmt"
	"testing"
)

func TestJobsWorkOnTheTreeThatIsServed(t *testing.T) {
	t.Parallel()
	needRoot(t)
	for name, c := range map[string]struct{ hide, show string }{
		"covered": {"mount -t tmpfs none backing", "umount backing"},
		"moved":   {"mv backing moved", "mv moved backing"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newBox(t).withoutRaceDetector().sh(fmt.Sprintf(`mkdir -p tree/d bound; text 300000 >tree/d/f; lz78fs pack tree backing
				cp -a backing copy; cp -a backing other; flip backing/d/f 2000; flip other/d/f 2000
				attach backing mnt; mount --bind mnt/d bound; %s; trap '%s; umount bound; lz78fs unmount mnt' EXIT
				for path in mnt mnt/d/f bound; do fails 1 'f: lost' lz78fs check $path; has 'Files +1' "$(lz78fs stats $path)"; done
				fails 1 'f: lost' unshare -mn lz78fs check mnt
				fails 1 'f: salvaged' lz78fs check --salvage salvaged bound; [[ -s salvaged/f ]]
				fails 1 "$PWD/backing/missing: no such" lz78fs check mnt/missing
				has 'f: repaired' "$(lz78fs check --repair --from copy mnt)"
				has 'f: repaired' "$(lz78fs check --repair --from mnt other)"
				has '^Recompressed 1 file' "$(lz78fs recompress --codec zstd bound)"
				has '^Recompressed 1 file' "$(lz78fs recompress --codec huffman mnt/d/f)"; cmp tree/d/f mnt/d/f`, c.hide, c.show))
		})
	}
}

func TestFindingAMovedTreeTakesNoPrivilege(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t).withoutRaceDetector()
	b.launcher = "setpriv --bounding-set -sys_ptrace,-dac_override,-dac_read_search"
	b.mount("--allow-other")
	b.sh(`text 300000 >mnt/f; sync mnt/f; mv backing moved; mkdir backing; trap 'rmdir backing; mv moved backing' EXIT
		has 'Checked 1 file' "$(` + b.launcher + ` lz78fs check mnt)"
		fails 1 'does not lead to the directory that is mounted' setpriv --reuid 4001 --regid 4001 --clear-groups lz78fs check mnt`)
}

func TestCommandsReachTheDaemonFromOtherNamespaces(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := mountedPlainly(t)
	b.sh(`text 300000 | tee plain >mnt/f; sync mnt/f
		await eval 'unshare -mn lz78fs recompress --codec zstd mnt | grep -q "^Recompressed 1 file"'
		has 'Since mounting' "$(unshare -mn lz78fs stats mnt)"
		# The mount of this namespace keeps the daemon serving.
		fails 1 'still' unshare -mn lz78fs unmount mnt`)
	b.verify(`cmp plain mnt/f`)
}

func TestOtherUsersCannotAskTheDaemonToAct(t *testing.T) {
	t.Parallel()
	needRoot(t)
	mountedPlainly(t, "--allow-other").sh(`stranger() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
		for command in commit claim; do fails 1 'not permitted' stranger getfattr -n system.lz78fs.$command mnt; done
		has 'Since mounting' "$(stranger lz78fs stats mnt)"`)
}

func TestAJobLeavesReadersForOtherRequests(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "strace")
	b := newBox(t).withoutRaceDetector()
	b.sh(`mkdir tree; text 100000 >plain; for n in {1..40}; do cp plain tree/$n; done; lz78fs pack tree backing`)
	b.mount()
	b.sh(fmt.Sprintf(`strace -f -o trace -p %d -e trace=fdatasync -e inject=fdatasync:delay_enter=1000s 2>attached & tracer=$!
		trap 'kill -KILL $tracer 2>/dev/null || true; wait' EXIT
		await grep -q attached attached
		GOMAXPROCS=16 lz78fs recompress --codec zstd mnt >report & job=$!
		await grep -q fdatasync trace
		# Each of the job's 36 workers holds its file open while it asks.
		all_ask() { (($(find /proc/$job/fd -lname "$PWD/mnt/[0-9]*" | wc -l) >= 36)); }; await all_ask
		(: >mnt/new; : >created) & await test -e created
		kill -KILL $tracer; wait $job; has '^Recompressed 40 files' "$(<report)"`, b.daemon()))
}

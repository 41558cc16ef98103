package integration

import (
	"fmt"
	"testing"
)

// untilDone interrupts a command again and again, until one run finishes the job.
// strace halts it at a system call and not after a time: a different call each
// run, and later and later. The limit on renames catches a job that makes that
// call late or never. strace counts for each thread, so their number is kept small.
const untilDone = `job() { find "$1" -maxdepth 1 -name '.lz78fs-job*' 2>/dev/null || true; }
# A second SIGINT would kill the job, so only the first halt brings the signal.
signal_when_halted() {
	local thread signal=$SIGNAL
	grep --line-buffered 'stopped by SIGSTOP' | while read -r thread _; do
		kill -s $signal $thread || true; kill -s CONT $thread || true; signal=0
	done 2>/dev/null
}
until_done() {
	local calls=(pwrite64 fdatasync /^rename fchmodat unlinkat utimensat fsync) started= kills status call nth
	for ((kills = 0; kills < 1000; kills++)); do
		call=${calls[kills % ${#calls[@]}]} nth=$((1 + kills * kills / SLOWNESS)) status=0
		{ GOMAXPROCS=2 strace -Df -o >(signal_when_halted) -e trace=$call,/^rename -e inject=/^rename:signal=STOP:when=$((nth + 1)) \
			-e inject=$call:signal=STOP:when=$nth "$@" >output 2>&1; } 2>/dev/null || status=$?
		if ((status == 0)); then break; fi
		# A signal may also come once the job has ended, and is no longer caught.
		[[ $SIGNAL:$status =~ ^(KILL:137|INT:130)$ ]] || has '^lz78fs: interrupted' "$(<output)"
		if [[ $started && -z $(job "${@: -1}") ]]; then break; fi
		started=$(job "${@: -1}")
	done
	echo "interrupted $kills times: $*"; ((kills > 1 && kills < 1000))
}
`

func TestJobsSurviveBeingKilledAtAnyPoint(t *testing.T) {
	t.Parallel()
	needPrograms(t, "strace")
	for signal, slowness := range map[string]int{"KILL": bulk(8, 400), "INT": bulk(1, 100)} {
		t.Run(signal, func(t *testing.T) {
			t.Parallel()
			b := withTree(newBox(t).withoutRaceDetector())
			t.Log(b.sh(ownEncodedFiles + untilDone + fmt.Sprint("SIGNAL=", signal, " SLOWNESS=", slowness) + `
				text 60000 >f
				for n in $(seq $(bulk 12 80)); do
					mkdir tree/d$n; echo $n | cat - f >tree/d$n/f; cp tree/deep/own.blob tree/d$n/blob; ln tree/d$n/blob tree/deep/link$n
				done
				# A kill just before a job's last call can move the top directory's time.
				matches() { touch -r tree $1; alike tree $1; }
				mounts() { attach $1 mnt; matches mnt; lz78fs unmount mnt; }
				cp -a tree backing
				until_done lz78fs pack --in-place --encoded=convert backing; mounts backing
				until_done lz78fs recompress --codec huffman backing; mounts backing
				until_done lz78fs unpack backing restored; matches restored
				until_done lz78fs unpack --in-place backing; matches backing
				until_done lz78fs pack tree packed; mounts packed

				# A damaged blob leaves the unpack unfinished, and the pack undoes it.
				cp -p packed/log intact; flip packed/log 200; fails 1 'only partly' lz78fs unpack --in-place packed; cp -p intact packed/log
				until_done lz78fs pack --in-place packed; mounts packed`))
		})
	}
}

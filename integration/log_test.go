package integration

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestAppendersRotationAndTailLoseNoLine(t *testing.T) {
	t.Parallel()
	needPrograms(t, "logrotate")
	b := mounted(t)
	b.sh(`line() { echo "$1 $2 of a log that says much the same each time, at some length, as logs do"; }
		burst() {
			local writers=()
			for writer in 1 2 3 4; do (for n in $(seq $1 $2); do line $writer $n >>mnt/app.log; done) & writers+=($!); done
			for writer in "${writers[@]}"; do wait $writer; done
			await caught_up $(($2 * 4))
		}
		caught_up() { (($(wc -l <followed) >= $1)); }
		rotate() { printf '"%s" {\nrotate 9\n%s\n}\n' "$BOX/mnt/app.log" $1 >rotate.conf; logrotate -f -s rotate.state rotate.conf; }
		: >mnt/app.log; : >followed; tail -n +1 -s 0.05 -F mnt/app.log >followed 2>notices & follower=$!
		trap 'kill $follower; wait $follower || true' EXIT
		burst 1 200; rotate create
		burst 201 230; rotate copytruncate; await grep -q truncated notices
		burst 231 260
		for writer in 1 2 3 4; do for n in $(seq 260); do line $writer $n; done; done | sort >want
		sort followed | cmp - want`)
	b.verify(`cat mnt/app.log* | sort | cmp - want`)
}

func TestEveryCommandSeesTheLog(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`text 300000 | tee want >mnt/f; truncate -s 9M want mnt/f
		for f in want mnt/f; do echo middle | dd of=$f bs=1 seek=5000000 conv=notrunc status=none; echo last line >>$f; done
		stat -c %y mnt/f >time
		has '^log ' "$(lz78fs stats mnt)"; has 'f: .* of its log .* not marked' "$(lz78fs check mnt)"
		has '"unmarked_bytes": [1-9]' "$(lz78fs check --json mnt)"
		decode -i backing/f | cmp - want
		cp --sparse=never mnt/f mnt/copy; cp --sparse=always mnt/f sparse; cmp want mnt/copy; cmp want sparse`)
	b.unmount()
	b.sh(`has '"unmarked": \[\]' "$(lz78fs check --json backing)"; same "$(stat -c %y backing/f)" "$(<time)"
		lz78fs unpack backing plain; cmp want plain/f
		cp -a backing folded; lz78fs recompress folded; decode -i folded/f | cmp - want; [[ $(lz78fs stats folded) != *$'\nlog '* ]]
		flip backing/f $(grep -abo 'last line' backing/f | cut -d: -f1); fails 1 '^f: damaged' lz78fs check backing`)
	b.mount()
	b.expectInLog(`path=f error="damaged at offset`)
	b.sh(`fails 1 'Input/output error' tail -c 5 mnt/f; cmp -n 300000 want mnt/f`)
}

func TestLinesOutliveAKillAndAreMarkedLater(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`seq 50 >want; while read -r line; do echo $line >>mnt/f; done <want; stat -c %y mnt/f >time`)
	b.signal(b.daemon(), unix.SIGKILL)
	b.sh(`has 'not marked' "$(lz78fs check backing)"`)
	b.remount()
	b.sh(`cmp want mnt/f; stat -c %y mnt/f >time`)
	if soaking() {
		b.sh(`marked() { [[ $(lz78fs check backing) != *'not marked'* ]]; }; await marked`)
	}
	b.unmount()
	b.sh(`[[ $(lz78fs check backing) != *'not marked'* ]]; same "$(stat -c %y backing/f)" "$(<time)"`)
}

// Marking a log is a write, which would clear the bits.
func TestSetIDBitsOutlastTheLog(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t)
	b.launcher = "setpriv --bounding-set -fsetid"
	b.mount()
	b.sh(`echo one >>mnt/f; echo two >>mnt/f; chmod 4755 mnt/f`)
	b.verify(`same "$(stat -c %a mnt/f)" 4755`)
}

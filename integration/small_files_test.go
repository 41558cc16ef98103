package integration

import "testing"

func TestSealsNeedNotSwellSmallFiles(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().sh(`mkdir tree; for n in {1..40}; do text 3000 $n >tree/$n; done
		text 1048575 >tree/under; text 1048576 >tree/exact; noise 1500000 >tree/large
		warns() { has 'warning: the seals take.*--min-size' "$(lz78fs "$@" 2>&1)"; }
		quietly() { lz78fs "$@" >output 2>messages; same "$(<messages)" ''; }
		sealed() { has "\"sealed_files\": $2," "$(lz78fs stats --json $1)"; }

		warns pack --dry-run --parity 5% tree; quietly pack --dry-run --parity 5% --min-size 1M tree
		warns pack --parity 5% tree all; sealed all 43
		quietly pack --parity 5% --min-size 1M tree copy; sealed copy 2
		cp -a tree here; quietly pack --in-place --parity 5% --min-size 1M here; sealed here 2
		cp -a tree there; warns pack --in-place --parity 5% there
		fails 2 'goes with --parity' lz78fs pack --min-size 1M tree other

		quietly pack tree offline; quietly pack tree live; attach live mnt
		for dir in offline mnt; do
			quietly recompress $dir --min-size 1M --parity 5% --json; has '"too_small": 41,' "$(<output)"; sealed $dir 2
			warns recompress $dir --parity 5%
		done
		lz78fs unmount mnt`)
}

package integration

import "testing"

func TestAConversionThatCannotFitIsRefused(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`mkdir tree disk; mount -t tmpfs -o size=2M tmpfs disk
		for n in {1..12}; do text 250000 $n >tree/$n; done
		lz78fs pack tree disk/text; cp -a disk/text before
		fails 1 'no space left.*at least 2.. MiB.*nothing was changed' lz78fs unpack --in-place disk/text; alike before disk/text; rm -r disk/text

		# Every chunk has data, but most blocks will be holes.
		mkdir sparse; for n in {0..40}; do echo $n | dd of=sparse/f bs=100k seek=$n status=none; done
		lz78fs pack sparse disk/sparse; lz78fs unpack --in-place disk/sparse; cmp {.,disk}/sparse/f; rm -r disk/sparse

		mkdir disk/small; for n in {1..300}; do echo $n >disk/small/$n; done
		fails 1 'no space left.*nothing was changed' lz78fs pack --in-place --parity 5% disk/small; lz78fs pack --in-place disk/small`)
}

func TestAnUnpackThatFilledTheDiskIsUndone(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`mkdir tree disk; mount -t tmpfs -o size=1M tmpfs disk
		for n in {1..20}; do text 40000 $n >tree/$n; done; lz78fs pack tree/1 own; cp own/1 tree/0.blob; ln tree/{2,link}
		lz78fs pack tree disk/backing
		# Links from outside keep their blobs, which no look beforehand counts on.
		cp -al disk/backing disk/links; fallocate -l $(($(stat -f -c '%a * %S' disk) - 760000)) disk/filler
		fails 1 'to undo it, run: lz78fs pack --in-place' lz78fs unpack --in-place disk/backing
		fails 1 'unfinished job.*to undo it' attach disk/backing mnt
		lz78fs pack --in-place disk/backing; rm -r disk/links
		attach disk/backing mnt; alike tree mnt; lz78fs unmount mnt`)
}

func TestAnUndoStartsWithoutAFreeBlock(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`mkdir -p tree/{a,b} disk; mount -t tmpfs -o size=4M tmpfs disk
		text 9000 >f; for n in {1..50}; do cp f tree/a/$n; echo $n >tree/b/$n; done; cp f tree/damaged
		chmod 555 tree/b; lz78fs pack tree disk/backing
		cp -p disk/backing/damaged intact; flip disk/backing/damaged 200
		fails 1 'only partly' lz78fs unpack --in-place disk/backing; cp -p intact disk/backing/damaged
		fallocate -l $(($(stat -f -c '%a * %S' disk))) disk/filler
		lz78fs pack --in-place disk/backing
		attach disk/backing mnt; alike tree mnt; lz78fs unmount mnt`)
}

func TestWhatStoppedAJobDoesNotStopItsUndoing(t *testing.T) {
	t.Parallel()
	needRoot(t)
	newBox(t).withoutRaceDetector().sh(`user() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
		mkdir -p tree/{d,closed}; for name in a d/b closed/c secret; do text 50000 >tree/$name; done
		chmod 555 tree/d; chown -R 4001:4001 tree; chmod 0 tree/{closed,secret}; cp -a tree work
		fails 1 'only partly converted' user lz78fs pack --in-place work
		has 'Unpacked 2 files' "$(user lz78fs unpack --in-place work)"; alike tree work

		lz78fs pack --in-place work; cp work/a intact; dd if=/dev/zero of=work/a bs=64 count=1 conv=notrunc status=none
		fails 1 'only partly converted' lz78fs unpack --in-place --encoded=convert work
		echo added | tee {tree,work}/added >/dev/null
		has 'Packed 4 files' "$(lz78fs pack --in-place work)"; cp intact work/a
		attach work mnt; diff -r tree mnt; lz78fs unmount mnt`)
}

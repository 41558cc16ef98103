package integration

import "testing"

func TestRootsLostAndFoundIsNoFailure(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`user() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
		quietly() { user lz78fs "$@" >/dev/null 2>messages; same "$(<messages)" ''; }
		for disk in disk second; do mkdir $disk; mount -t tmpfs -o uid=4001,mode=755 tmpfs $disk; mkdir -m 700 $disk/lost+found; done
		install -d -o 4001 home; text 20000 | user tee disk/f >want
		quietly pack --dry-run disk; quietly pack disk home/packed; quietly pack --in-place disk
		for command in check 'check --repair' stats 'recompress --codec zstd' 'check --salvage home/salvaged'; do quietly $command disk; done
		quietly doctor disk; attach disk mnt; cmp want mnt/f; lz78fs unmount mnt
		cp -a disk copy; quietly check copy; mkdir -p outer/disk; mount --bind disk outer/disk; quietly check outer
		quietly unpack disk home/plain; quietly unpack --in-place disk; cmp want disk/f; same "$(ls -A home/plain)" f

		user mkdir home/plain/lost+found; quietly pack home/plain second
		user touch home/plain/lost+found/mine; fails 1 'lost.found/mine: ' user lz78fs pack home/plain second

		# Any other directory that the user cannot read may hold the user's files.
		mkdir -p -m 700 second/sub/lost+found; fails 1 'sub/lost.found: permission denied' user lz78fs check second
		chown 4002 disk/lost+found; fails 1 'lost.found: permission denied' user lz78fs pack --dry-run disk`)
}

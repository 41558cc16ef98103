package integration

import "testing"

// lazyDisk NAME mounts an ext4 that writes nothing unasked, and afterPowerCut NAME mounts at cut what its disk holds now.
const lazyDisk = `lazyDisk() {
		truncate -s 32M disk; mkfs.ext4 -q -E lazy_itable_init=0 disk; mkdir -p "$1"; mount -o loop,commit=300 disk "$1"
	}
	afterPowerCut() { cp disk copy; mkdir -p cut; mount -o loop copy cut; }
`

func TestAnUnmountSyncsWhereSyncfsDoesNotReach(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "mergerfs", "/usr/sbin/mkfs.ext4")
	for name, arrange := range map[string]string{
		"mergerfs":       `lazyDisk branch; mkdir backing branch/in; mergerfs -o minfreespace=0 "$BOX/branch" backing >/dev/null 2>&1; in=in`,
		"a nested mount": `lazyDisk backing/in; in=.`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newBox(t).withoutRaceDetector().sh(lazyDisk + arrange + `
				# survives STEP END runs a step in the mount, and compares what is on the disk once END has returned.
				survives() {
					attach backing mnt; (cd mnt/in; eval "$1"); (cd want; eval "$1"); eval "$2"
					afterPowerCut; lz78fs unpack cut/$in got >/dev/null; diff -r -x lost+found want got
					same "$(cd got; stat -c '%n %a' f*)" "$(cd want; stat -c '%n %a' f*)"
					umount cut; rm -r got; ! mountpoint -q mnt || lz78fs unmount mnt
				}
				mkdir want
				survives 'for n in 1 2 3; do text ${n}00000 >f$n; done' 'lz78fs unmount mnt'
				survives 'mkdir dir; mv f1 dir; rm f2; ln -s f3 link' 'lz78fs unmount mnt'
				survives 'chmod 600 f3' 'lz78fs unmount mnt'
				survives 'ln f3 twin' 'lz78fs unmount mnt'
				survives 'text 90000 >>twin; rm twin' 'lz78fs unmount mnt'
				survives 'text 90000 >f4; mv dir moved' 'lz78fs mount -o remount,ro backing mnt'`)
		})
	}
}

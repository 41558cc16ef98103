package integration

import "testing"

func TestARepairUndoesNoChangeOfModeOrTime(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "strace")
	b := newBox(t).withoutRaceDetector()
	b.sh(spoil + `mkdir tree; noise 1000000 >tree/f; chmod 4755 tree/f; lz78fs pack --parity 5% tree backing; spoil backing/f 20 60 100`)
	b.mount()
	b.sh(`strace -f -qq -o calls -e trace=pwrite64 -e inject=pwrite64:delay_enter=300000 lz78fs check --repair mnt &
		await grep -qs pwrite64 calls
		await chmod 0700 mnt/f; await touch -h -d @1000000000 mnt/f; wait $!`)
	b.verify(`same "$(stat -c '%a %Y' mnt/f)" '700 1000000000'; cmp tree/f mnt/f`)
}

func TestOnlyAUsersChangeMovesTheChangeTime(t *testing.T) {
	t.Parallel()
	needRoot(t)
	mounted(t).sh(`changed() { stat --cached=never -c %.9Z mnt/f; }
		# A read-only remount commits and marks. The pause lets the backing filesystem's clock tick.
		settle() { sleep 0.05; lz78fs mount -o remount,ro backing mnt; lz78fs mount -o remount,rw backing mnt; }
		text 100000 >mnt/f; exec 4<mnt/f # so that the kernel does not forget it
		for step in 'echo line >>mnt/f' 'chmod 644 mnt/f' 'ln mnt/f mnt/g' 'mv mnt/g mnt/h' 'rm mnt/h' 'setfattr -n user.a mnt/f' 'touch -d @5 mnt/f'; do
			echo line >>mnt/f; before=$(changed); sleep 0.05
			eval "$step"; after=$(changed); [[ $after > $before ]]
			settle; same "$(changed)" "$after"
		done
		exec 3>>mnt/f; text 100000 >&3; after=$(changed); sleep 0.05; exec 3>&-
		settle; same "$(changed)" "$after"`)
}

func TestAReadOnlyMountFollowsASharedWriter(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t, "--shared")
	b.sh(`echo one >mnt/f; attach --read-only backing view; exec 3<view/f; same "$(<view/f)" one
		echo two >>mnt/f; same "$(xargs <view/f)" 'one two'`)
}

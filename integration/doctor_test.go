package integration

import "testing"

// The matrix checks doctor's answers on each backing filesystem against that filesystem itself.
func TestDoctorSaysWhatHoldsAndLeavesNothing(t *testing.T) {
	t.Parallel()
	newBox(t).shInNamespace(`mkdir memory plain; mount -t tmpfs tmpfs memory; mount -t ramfs ramfs plain
		touch -d '2001-01-01' memory; before=$(stat -c %y memory)
		has 'Does not hold +what was synced survives a power cut: tmpfs lives in memory' "$(lz78fs doctor memory)"
		same "$(ls -A memory)$(stat -c %y memory)" "$before"
		report=$(lz78fs doctor --json memory)
		for fact in '"filesystem": "tmpfs"' '"time_step_ns": 1,' '"hard_links": true' '"owners": true' '"acls": true'; do has "$fact" "$report"; done
		has 'Will not work +extended attributes, ACLs' "$(lz78fs doctor plain)"
		fails 1 'missing: no such file' lz78fs doctor missing
		mount -o remount,ro memory; fails 1 'memory: making a directory.*read-only' lz78fs doctor memory`)
}

func TestMountWarnsOnceWhereAPromiseCannotHold(t *testing.T) {
	t.Parallel()
	newBox(t).shInNamespace(`mkdir memory over; mount -t tmpfs tmpfs memory; mkdir memory/{lower,upper,work}
		mount -t overlay -o volatile,lowerdir=memory/lower,upperdir=memory/upper,workdir=memory/work overlay over
		has '^lz78fs: warning: on over/b, synced files may not survive a power cut: .*volatile' "$(lz78fs mount --log-file warned over/b mnt 2>&1)"
		echo data | dd of=mnt/f conv=fsync status=none; lz78fs unmount mnt
		same "$(grep -c level=WARN warned)" 1
		same "$(attach --read-only over/b mnt 2>&1)" ''; lz78fs unmount mnt
		same "$(attach memory/b mnt 2>&1)" ''; lz78fs unmount mnt`)
}

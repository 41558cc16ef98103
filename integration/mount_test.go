package integration

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestMountStoresCompressedAndShowsPlain(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`same "$(findmnt -n -o FSTYPE mnt)" fuse.lz78fs
		text 3000000 >plain; cp plain mnt/f`)
	b.verify(`cmp plain mnt/f
		same "$(stat -c %s mnt/f)" 3000000
		(($(stat -c %s backing/f) < 1000000))
		same "$(du -k mnt/f | cut -f1)" "$(du -k backing/f | cut -f1)"
		same "$(stat -f -c '%b %S %l' mnt)" "$(stat -f -c '%b %S %l' backing)"`)
}

func TestUsage(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().sh(`has 'lz78fs mount backing mnt' "$(lz78fs --help)"
		for command in mount unmount stats check pack unpack recompress; do
			has "^ +lz78fs $command" "$(lz78fs $command --help)"
		done
		has '^lz78fs .' "$(lz78fs --version)"
		fails 2 'expected' lz78fs
		fails 2 'expected "<mountpoint>"' lz78fs mount backing
		fails 2 'did you mean "--codec"' lz78fs mount --codex zstd backing mnt
		fails 2 'unknown codec "gzip"' lz78fs mount --codec gzip backing mnt
		fails 2 'from 1 to 22' lz78fs mount --codec zstd:99 backing mnt
		fails 2 'power of two from 16KiB to 1MiB' lz78fs mount --chunk-size 2M backing mnt
		fails 2 'not a valid glob' lz78fs mount --rule '[=none' backing mnt
		fails 2 '"alow_other"; did you mean "allow_other"' lz78fs mount -o alow_other backing mnt
		[[ ! -e backing && ! -e mnt ]]`)
}

func TestMountRefusals(t *testing.T) {
	t.Parallel()
	mountedPlainly(t).sh(`fails 1 'one inside the other' attach outer outer/inner
		fails 1 'one inside the other' attach outer/inner outer
		ln -s backing alias
		fails 1 'one inside the other' attach backing alias/inner
		[[ ! -e outer && ! -e backing/inner ]]
		fails 1 'already mounted at .*/mnt; run lz78fs unmount' attach backing second
		fails 1 'mnt is already mounted' attach other mnt
		touch file
		fails 1 'not a directory' attach other file
		fails 1 'no such file' attach --read-only missing second
		fails 1 'not an lz78fs mount point' lz78fs unmount backing
		fails 1 'evil\\x1b\[2J\\n' lz78fs unmount $'evil\e[2J\n'`)
}

// asUser goes to the home of a user whom the function user acts as, with a FUSE
// device that only root may open yet. It needs a namespace.
const asUser = `touch log; chmod 666 log; install -d -o 4001 home; cd home
user() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
{ cat /etc/passwd; echo 'test:x:4001:4001::/:/bin/false'; } >../passwd; mount --bind ../passwd /etc/passwd
mount -t tmpfs tmpfs /dev; mknod -m 666 /dev/null c 1 3; mknod -m 600 /dev/fuse c 10 229; ln -s /proc/self/fd /dev/fd
`

func TestAUserOwnsTheTopDirectoryFromTheStart(t *testing.T) {
	t.Parallel()
	needPrograms(t, "fusermount3")
	newBox(t).withoutRaceDetector().shInNamespace(asUser + `chmod 666 /dev/fuse
		user lz78fs mount --log-file ../log backing mnt
		user touch -d @1000 mnt; same "$(stat -c %Y backing)" 1000
		user lz78fs unmount mnt`)
}

func TestRootNeedsNoFusermountAndOthersDo(t *testing.T) {
	t.Parallel()
	needPrograms(t, "fusermount3")
	newBox(t).withoutRaceDetector().shInNamespace(asUser + `rm /dev/fuse
		fails 1 'no FUSE device /dev/fuse; run modprobe' attach backing mnt
		mknod -m 600 /dev/fuse c 10 229
		fails 1 'permission denied; as root, run: chmod' user lz78fs mount --log-file ../log backing mnt
		chmod 666 /dev/fuse

		user lz78fs mount --log-file ../log 'my, backing' 'my, mnt'
		user bash -c 'echo hello >"my, mnt/f"'
		has 'Files +1' "$(user lz78fs stats 'my, mnt')"
		(exec 3<&0; user bash -c 'cd "my, mnt"; lz78fs unmount .' 2>&1 || true) >../busy; has 'is busy' "$(<../busy)"
		user lz78fs unmount 'my, mnt'
		same "$(decode -i 'my, backing/f')" hello

		for program in /bin/fusermount3 /usr/bin/fusermount3; do mount --bind /dev/null $program; done
		fails 1 'install the fuse3 package' user lz78fs mount --log-file ../log backing mnt
		attach backing mnt; echo hello >mnt/f; lz78fs unmount mnt`)
}

func TestAnUnreachableBackingDirectoryIsNamed(t *testing.T) {
	b := mountedPlainly(t)
	b.sh(`mkdir mnt/new`) // the kernel must then ask for the top directory's attributes again
	b.signal(b.daemon(), unix.SIGKILL)
	b.sh(`fails 1 'opening the backing directory .*/mnt: .*not connected' attach mnt second`)
	b.remount()
}

func TestAStaleMountIsNamedAndCleared(t *testing.T) {
	b := mountedPlainly(t)
	b.sh(`echo kept >mnt/f`)
	b.open("mnt/f", os.O_RDONLY)
	b.signal(b.daemon(), unix.SIGKILL)
	b.sh(`fails 1 'stale mount.*lz78fs unmount' attach backing mnt`)
	b.remount()
	b.sh(`same "$(<mnt/f)" kept`)
}

func TestABusyMountIsLeftWorking(t *testing.T) {
	b := mounted(t)
	f := b.open("mnt/f", os.O_CREATE|os.O_WRONLY)
	writeAt(t, f, "one", 0)
	b.sh(`fails 1 'is busy and stays mounted' lz78fs unmount mnt`)
	writeAt(t, f, "two", 3)
	must(t, f.Close())
	b.verify(`same "$(<mnt/f)" onetwo`)
}

func TestSignalsCommitEverything(t *testing.T) {
	for _, signal := range []unix.Signal{unix.SIGINT, unix.SIGTERM} {
		b := mounted(t)
		b.signal(b.daemon(), signal)
		b.mount()

		b.expectInLog("still in use")
		f := b.open("mnt/f", os.O_CREATE|os.O_RDWR)
		writeAt(t, f, "written, ......", 0)
		mapping, err := unix.Mmap(int(f.Fd()), 0, 15, unix.PROT_WRITE, unix.MAP_SHARED)
		must(t, err)
		copy(mapping[9:], "mapped")
		b.signal(b.daemon(), signal)
		if _, err := f.WriteAt([]byte("late"), 0); err == nil {
			t.Error("a write after the daemon's end succeeded")
		}
		must(t, unix.Munmap(mapping))
		b.mount()
		b.sh(`same "$(<mnt/f)" 'written, mapped'`)
	}
}

func TestForegroundAndTheDefaultLog(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`lz78fs mount -f backing mnt 2>log & daemon=$!
		await mountpoint -q mnt
		echo hello >mnt/f; umount mnt; wait $daemon
		has 'msg=unmounted' "$(<log)"

		mount -t tmpfs tmpfs /var/log
		# The substitution would hang if the daemon kept its output.
		same "$(lz78fs mount backing mnt 2>&1)" ''
		lz78fs unmount mnt
		has 'msg=mounted' "$(</var/log/lz78fs.log)"`)
}

func TestReadOnlyChangesNothing(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`mkdir mnt/d; text 500000 | tee plain >mnt/d/f; encode -i plain -o backing/classic`)
	b.unmount()
	b.shInNamespace(`state() { stat -c '%n %x %y %z %s' backing backing/d backing/d/f backing/classic; }
		use() {
			attach --read-only backing mnt; attach --read-only backing second
			cmp plain mnt/d/f; cmp plain second/classic; ls -lR mnt >/dev/null; sync mnt/d/f
			fails 1 'Read-only file system' touch mnt/new
			fails 1 'Read-only file system' truncate -s 0 mnt/classic
			lz78fs unmount mnt; lz78fs unmount second
		}
		before=$(state); use; same "$(state)" "$before"
		mount --bind -o ro backing backing; use`)
}

package integration

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"
)

func TestPosixSuite(t *testing.T) {
	checked, unchecked := mounted(t), mountedPlainly(t)
	for name, test := range posixtest.All {
		b := checked
		switch name {
		case "FcntlFlockLocksFile":
			continue // It expects one process's locks to conflict with each other, and fails on ext4 too.
		case "OpenSymlinkRace":
			b = unchecked // It runs a fixed 1,000 rounds.
		}
		t.Run(name, func(t *testing.T) {
			must(t, os.Mkdir(b.path("mnt/"+name), 0o755))
			test(t, b.path("mnt/"+name))
		})
	}
	checked.verify(`find mnt -type f -exec cat {} + >/dev/null`)
}

func TestMappings(t *testing.T) {
	b := mounted(t)
	b.sh(`text 300000 | tee want >mnt/f; printf shared | dd of=want bs=1 seek=131070 conv=notrunc status=none`)
	f := b.open("mnt/f", os.O_RDWR)
	shared, err := unix.Mmap(int(f.Fd()), 0, 300000, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	private, err := unix.Mmap(int(f.Fd()), 0, 300000, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE)
	must(t, err)
	must(t, f.Close()) // so the changes arrive after the last flush
	copy(shared[131070:], "shared")
	copy(private[200000:], "private")
	must(t, errors.Join(unix.Munmap(shared), unix.Munmap(private)))
	b.verify(`cmp want mnt/f`)
}

func TestExecutablesAndConcurrentAppends(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`cp "$(command -v bash)" mnt/shell
		for writer in 1 2 3 4 5 6; do
			(for line in $(seq 200); do echo "$writer $line"; done >>mnt/log) &
		done; wait`)
	b.verify(`same "$(mnt/shell -c 'echo ran')" ran
		same "$(sort -u mnt/log | grep -cE '^[1-6] [0-9]+$')" 1200`)
}

func TestSyncAndDirectWrites(t *testing.T) {
	b := mounted(t)
	f := b.open("mnt/synced", os.O_CREATE|os.O_WRONLY|os.O_SYNC)
	writeAt(t, f, "durable", 0)
	b.signal(b.daemon(), unix.SIGKILL)
	b.remount()
	b.sh(`text 1000000 >plain; dd if=plain of=mnt/direct oflag=direct bs=64k status=none; sync mnt`)
	b.verify(`same "$(<mnt/synced)" durable; dd if=mnt/direct iflag=direct bs=4k status=none | cmp - plain`)
}

func TestFilesWithoutNames(t *testing.T) {
	b := mounted(t)
	temporary := b.open("mnt", os.O_RDWR|unix.O_TMPFILE)
	writeAt(t, temporary, "linked late", 0)
	must(t, unix.Linkat(unix.AT_FDCWD, "/proc/self/fd/"+strconv.Itoa(int(temporary.Fd())), unix.AT_FDCWD, b.path("mnt/late"), unix.AT_SYMLINK_FOLLOW))
	must(t, temporary.Close())
	b.sh(`cd mnt; echo old >replaced; echo gone >deleted; mkdir dir
		exec 3<replaced 4>>deleted
		echo new >next; mv next replaced; rm deleted
		echo more >&4; chmod 600 /proc/self/fd/4
		same "$(cat <&3)" old
		same "$(cat /proc/self/fd/4)" $'gone\nmore'
		same "$(stat -L -c '%h %s %a' /proc/self/fd/4)" '0 10 600'
		cd dir; rmdir ../dir; same "$(stat -c %h .)" 0`)
	b.verify(`same "$(<mnt/late)" 'linked late'; same "$(ls -A backing | xargs)" 'late replaced'`)
}

func TestRenameFlags(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`echo file >mnt/a; mkdir mnt/b; echo inner >mnt/b/f`)
	rename := func(flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, b.path("mnt/a"), unix.AT_FDCWD, b.path("mnt/b"), flags)
	}
	if err := rename(unix.RENAME_NOREPLACE); !errors.Is(err, unix.EEXIST) {
		t.Errorf("RENAME_NOREPLACE gave %v", err)
	}
	must(t, rename(unix.RENAME_EXCHANGE))
	b.verify(`same "$(cat mnt/b mnt/a/f)" $'file\ninner'`)
}

func TestLocks(t *testing.T) {
	b := mountedPlainly(t)
	b.sh(`touch mnt/f; ln mnt/f mnt/g; flock mnt/f bash -c '! flock -n mnt/g true'; flock -n mnt/g true`)
	first, second := b.open("mnt/f", os.O_RDWR), b.open("mnt/g", os.O_RDWR)
	lock := func(f *os.File, start int64) error {
		return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: start, Len: 10})
	}
	must(t, errors.Join(lock(first, 0), lock(second, 10)))
	if err := lock(second, 5); !errors.Is(err, unix.EAGAIN) {
		t.Errorf("an overlapping lock gave %v", err)
	}
}

func TestMetadata(t *testing.T) {
	needRoot(t)
	needPrograms(t, "setfacl", "setfattr")
	b := mounted(t)
	socket, err := net.ListenUnix("unix", &net.UnixAddr{Name: b.path("mnt/socket")})
	must(t, err)
	socket.SetUnlinkOnClose(false)
	client, err := net.Dial("unix", b.path("mnt/socket"))
	must(t, err)
	must(t, errors.Join(client.Close(), socket.Close()))
	b.sh(`cd mnt; echo x >f; ln -s f link; mkfifo fifo; mknod device c 259 70000; mkdir d
		(echo through >fifo &) ; same "$(<fifo)" through
		setfattr -n user.colour -v blue f; setfattr -n user.gone -v 1 f; setfattr -x user.gone f
		setfacl -m u:4001:r f; setfacl -d -m g:4002:rwx d; (umask 077; touch d/inherits)
		chown -h 4001:4002 link
		touch -d '2001-02-03 04:05:06.123456789 UTC' f; touch -h -d '1960-01-01 00:00:00.5 UTC' link
		stat -c '%n %i' * >../inodes`)
	b.verify(`cd mnt; export TZ=UTC
		same "$(stat -c %F socket fifo device | xargs)" 'socket fifo character special file'
		same "$(stat -c %Hr:%Lr device)" 259:70000
		same "$(getfattr -d f | xargs)" '# file: f user.colour=blue'
		has 'user:4001:r--' "$(getfacl -n f)"
		has 'group:4002:rwx.*effective:rw-' "$(getfacl -n d/inherits)"
		same "$(stat -c '%x %y' f)" '2001-02-03 04:05:06.123456789 +0000 2001-02-03 04:05:06.123456789 +0000'
		same "$(stat -c '%u:%g %y' link)" '4001:4002 1960-01-01 00:00:00.500000000 +0000'
		stat -c '%n %i' * | cmp - ../inodes`)
}

func TestSparseFiles(t *testing.T) {
	b := mounted(t)
	const chunk, middle = 128 << 10, 1 << 39
	b.sh(`truncate -s 1T mnt/huge; (($(du -k backing/huge | cut -f1) <= 4))`)
	f := b.open("mnt/huge", os.O_RDWR)
	writeAt(t, f, "data", middle+5)
	for _, c := range []struct {
		from   int64
		whence int
		want   int64
	}{{0, unix.SEEK_DATA, middle}, {0, unix.SEEK_HOLE, 0}, {middle, unix.SEEK_HOLE, middle + chunk}, {middle + chunk, unix.SEEK_DATA, -1}} {
		got, err := unix.Seek(int(f.Fd()), c.from, c.whence)
		if got != c.want || (c.want < 0) != errors.Is(err, unix.ENXIO) {
			t.Errorf("seeking %d from %d gave %d, %v", c.whence, c.from, got, err)
		}
	}
	if _, err := f.WriteAt([]byte("x"), 1<<60); !errors.Is(err, unix.EFBIG) {
		t.Errorf("a write past the limit gave %v", err)
	}
	must(t, f.Close())
	b.sh(`noise 8000000 | tee want >mnt/f
		for f in want mnt/f; do
			fallocate -p -o 1000 -l 5000000 $f; fallocate -l 9000000 $f; fallocate -n -l 20000000 $f
		done
		fallocate -z -o 7999000 -l 2000000 mnt/f; truncate -s 7999000 want; truncate -s 9999000 want`)
	b.verify(`cmp want mnt/f; same "$(stat -c %s mnt/huge)" $((1 << 40))`)
	b.sh(`(($(du -k backing/f | cut -f1) < 4000))`)
}

func TestPathsOfAnyLengthAndEncoding(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	descend := `cd mnt; long=$(printf %0255d 0); for _ in $(seq 20); do mkdir -p $long; cd $long; done; `
	b.sh(descend + `echo deep >$'caf\xe9\n\e'; fails 1 'too long' touch ${long}0`)
	b.verify(descend + `same "$(cat $'caf\xe9\n\e')" deep`)
}

func TestAHugeTreeNeedsFewDescriptors(t *testing.T) {
	t.Parallel()
	b := newBox(t).withoutRaceDetector()
	b.launcher = "prlimit --nofile=1024:1024"
	b.mount()
	// Half of the files are in one directory, and half in directories of 50.
	counts := `dirs=$(bulk 30 2000) half=$((dirs * 50)); `
	b.sh(counts + `cd mnt; mkdir flat $(seq $dirs)
		(cd flat; seq $half | xargs touch) &
		for dir in $(seq $dirs); do for file in {1..50}; do echo $dir >$dir/$file; done; done; wait $!`)
	b.remount()
	b.sh(counts + `same "$(ls -f mnt/flat | sort -u | wc -l)" $((half + 2))
		same "$(find mnt -type f -printf '%s\n' | awk '{n++; bytes += $1} END {print n, bytes}')" "$((2 * half)) $((50 * $(seq $dirs | wc -c)))"
		rm -r mnt/*; same "$(ls -A backing)" ''`)
}

func TestAFileLargerThanTheCacheWrittenBackwards(t *testing.T) {
	b := mounted(t, "--cache-size 4M --chunk-size 1M")
	want := []byte(strings.Repeat("a cache smaller than the file ", 400_000))
	f := b.open("mnt/f", os.O_CREATE|os.O_RDWR|unix.O_DIRECT)
	for offset := len(want) - 600_000; offset >= 0; offset -= 600_000 {
		writeAt(t, f, string(want[offset:][:600_000]), int64(offset))
	}
	got, err := io.ReadAll(f)
	if err != nil || !bytes.Equal(got, want) {
		t.Errorf("read back %d bytes, %v", len(got), err)
	}
}

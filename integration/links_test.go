package integration

import (
	"fmt"
	"path/filepath"
	"testing"
)

// up mounts one of the matrix's filesystems at bare.
func (b *box) up(filesystem string) {
	b.t.Helper()
	filesystems, err := filepath.Abs("testdata/backing/filesystems.sh")
	must(b.t, err)
	b.sh(fmt.Sprintf(". '%s'; up %s", filesystems, filesystem))
}

// Both give each name of a file its own inode number, lock and cache.
func TestHardLinksOnFUSE(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "strace", "mergerfs", "sshfs", "/usr/lib/openssh/sftp-server", "/usr/sbin/mkfs.ext4")
	for _, filesystem := range []string{"mergerfs", "sshfs"} {
		t.Run(filesystem, func(t *testing.T) {
			t.Parallel()
			b := newBox(t).withoutRaceDetector()
			b.up(filesystem)
			b.backing = "bare/backing"
			b.mount()
			b.sh(`cd mnt
				for held in '<' '>>'; do
					echo one >a; ln a b; eval "exec 3$held a"; rm a
					echo two >>b; ln b c; chmod 600 b; touch -d @1000000000 b
					same "$(xargs <c) $(stat -c '%a %Y' c)" 'one two 600 1000000000'
					if [[ $held == '<' ]]; then same "$(xargs <&3)" 'one two'; else echo three >&3; fi
					exec 3<&-; has "one two( three)?" "$(xargs <b)"; rm b c
				done
				text 3000000 | tee ../want >a; ln a b; ln a c`)
			b.remount()
			b.verify(`for codec in none zstd lz78; do lz78fs recompress --codec $codec mnt; done
				for name in a b c; do cmp want mnt/$name; done`)
			b.remount()
			b.sh(`cd mnt; exec 3>>a; echo more >&3; touch -h -d @1000000000 b; exec 3>&-`)
			b.remount()
			b.sh(`cd mnt; same "$(stat -c %Y b)" 1000000000
				exec 3>>a; echo more >>b; rm a; ln b d`)
			b.remount()
			// The append merges the two nodes, so the reader then reaches the file by the name that the writer has locked.
			b.sh(`cd mnt; exec 4<d 3>>b; echo more >>d; chmod 640 /dev/fd/4`)
			b.remount()
			b.sh(`same "$(stat -c %a mnt/b)" 640`)
			b.sh(spoil + `noise 400000 >mnt/sealed; ln mnt/sealed mnt/twin; lz78fs recompress --parity 5% mnt/sealed`)
			b.remount()
			b.sh(spoil + `spoil bare/backing/sealed 20; noise 400000 >want
				strace -f -qq -o calls -e trace=pwrite64 -e inject=pwrite64:delay_enter=500000 lz78fs check --repair mnt/sealed &
				await grep -qs pwrite64 calls; await cp want mnt/twin; wait $! || true`)
			b.verify(`cmp want mnt/twin`)
			// A job on another tree leaves alone a file that this mount is writing.
			b.sh(`mkdir branch{1,2}/snapshot 2>/dev/null || mkdir bare/snapshot
				ln bare/backing/twin bare/snapshot; exec 3>>mnt/twin; echo more | tee -a want >&3
				fails 1 'locked by another process' lz78fs recompress --codec zstd bare/snapshot; exec 3>&-`)
			b.verify(`cmp want mnt/twin`)
		})
	}
}

func TestSharedMountsOnFUSEWriteOneNameOfAFileAtATime(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "mergerfs", "sshfs", "/usr/lib/openssh/sftp-server", "/usr/sbin/mkfs.ext4")
	for _, filesystem := range []string{"mergerfs", "sshfs"} {
		t.Run(filesystem, func(t *testing.T) {
			t.Parallel()
			b := newBox(t).withoutRaceDetector()
			b.up(filesystem)
			b.backing = "bare/backing"
			b.expectInLog(`a promise cannot hold|locked by another process`)
			b.mount("--shared")
			b.sh(`attach --shared bare/backing other; text 300000 | tee want >mnt/a; ln mnt/a mnt/b; touch mnt/empty{1,2}
				exec 3>>mnt/a 4>>mnt/empty1 5>>other/empty2
				fails 1 busy tee -a other/b <<<refused
				noise 100000 | tee -a want >&3; exec 3>&- 4>&- 5>&-
				noise 100000 | tee -a want other/b >/dev/null; lz78fs unmount other`)
			b.verify(`cmp want mnt/a; cmp want mnt/b`)
		})
	}
}

func TestAWriterSeesAJobThatEndsUnderAnotherNameWhileItOpens(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "strace", "sshfs", "/usr/lib/openssh/sftp-server", "/usr/sbin/mkfs.ext4")
	b := newBox(t).withoutRaceDetector()
	b.up("sshfs")
	b.backing = "bare/backing"
	b.sh(`mkdir tree bare/snapshot; text 1000000 >tree/f; lz78fs pack tree bare/backing; ln bare/backing/f bare/snapshot`)
	b.mount()
	// The daemon has read the header, and is held up before it locks all names.
	b.sh(fmt.Sprintf(`strace -f -o calls -p %d -P "$BOX/bare" -e trace=fcntl -e inject=fcntl:delay_enter=1000s 2>attached & tracer=$!
		trap 'kill -KILL $tracer 2>/dev/null || true' EXIT
		await grep -qs attached attached
		noise 100000 | tee -a tree/f mnt/f >/dev/null & writer=$!
		await grep -q F_OFD_SETLK calls
		lz78fs recompress --codec none bare/snapshot
		kill -KILL $tracer; wait $writer`, b.daemon()))
	b.verify(`cmp tree/f mnt/f`)
}

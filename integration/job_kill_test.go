package integration

import "testing"

// killedAfterWrite leaves backing/f as a recompress does that dies between a write and putting back the time.
const killedAfterWrite = `killed_after_write() {
		local job
		text 300000 >tree/f; lz78fs pack tree backing; rm -f trace
		chmod 4755 backing/f; ((UID != 0)) || setcap cap_net_raw+p backing/f; touch -d @78 backing/f backing
		strace -Df -o trace -P "$PWD/backing/f" -e trace=pwrite64 -e inject=pwrite64:signal=STOP:when=1 lz78fs recompress --codec $1 backing & job=$!
		await grep -qs 'stopped by SIGSTOP' trace; kill -KILL $job; wait $job || true
		(($(stat -c %Y backing/f) != 78))
	}
	is_restored() { same "$(stat -c '%a %Y' $1/f) $(stat -c %Y $1)" '4755 78 78'; ((UID != 0)) || has cap_net_raw "$(getcap $1/f)"; }
	mkdir tree
`

func TestWhatAKilledRecompressTookIsPutBack(t *testing.T) {
	t.Parallel()
	needPrograms(t, "strace")
	newBox(t).withoutRaceDetector().sh(killedAfterWrite + `
		killed_after_write zstd; number=$(stat -c %i backing/f)
		lz78fs recompress --codec zstd backing; is_restored backing; same "$(ls -A backing) $(stat -c %i backing/f)" "f $number"
		killed_after_write huffman; attach backing mnt; is_restored mnt; cmp tree/f mnt/f; lz78fs unmount mnt

		killed_after_write none; touch -d @79 backing/f backing; lz78fs recompress --codec none backing
		same "$(stat -c %Y backing/f backing)" $'79\n79'
		killed_after_write lz78; chmod 700 backing/f; lz78fs recompress --codec lz78 backing; same $(stat -c %a backing/f) 700
		# A later write looks like the job's, but for its time.
		killed_after_write zstd; touch -d '1 minute ago' backing/.lz78fs-job*/*.note; lz78fs recompress backing
		(($(stat -c %Y backing/f) != 78))

		killed_after_write huffman; attach backing mnt; rm mnt/f; lz78fs unmount mnt
		lz78fs recompress --codec huffman backing; same "$(ls -A backing)" ''`)
}

func TestARecompressOfTheFirstReleaseIsFinished(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().sh(`mkdir tree; for name in linked deleted private; do { echo $name; text 50000; } >tree/$name; done
		ln tree/linked tree/twin; touch -d @78 tree/*; lz78fs pack tree backing; lz78fs pack --codec zstd tree copies
		work=backing/.lz78fs-job.recompress.78.000000000; mkdir $work
		journal() {
			local paths= name
			for name; do paths+=,\"$(printf $name | base64)\"; done
			cp -p copies/$1 $work/${1^^}
			printf '{"replace":{"temporary":"%s","paths":[%s],"size":%d,"mtime":{"Sec":78,"Nsec":0}}}\n' ${1^^} ${paths#,} $(stat -c %s backing/$1) >>$work/journal
		}
		journal linked twin; journal deleted; journal private; ln -f $work/LINKED backing/linked
		attach backing mnt; rm {mnt,tree}/deleted; chmod 600 {mnt,tree}/private; lz78fs unmount mnt
		lz78fs recompress --codec zstd backing
		same "$(ls -A backing)" "$(ls tree)"; [[ backing/linked -ef backing/twin ]]
		lz78fs unpack backing plain; touch -r tree plain; alike tree plain`)
}

func TestARecompressNeedsNoRoomForItsNotes(t *testing.T) {
	t.Parallel()
	needRoot(t)
	newBox(t).withoutRaceDetector().sh(`mkdir tree backing; text 300000 >tree/f; mount -t tmpfs -o nr_inodes=8 tmpfs backing; trap 'umount backing' EXIT
		lz78fs pack tree backing; n=0; while touch backing/$((n++)) 2>/dev/null; do :; done
		has '^Recompressed 1 file' "$(lz78fs recompress --codec zstd backing)"
		rm backing/0; has '^Recompressed 1 file' "$(lz78fs recompress --codec huffman backing)"`)
}

func TestASealOutlastsAnOfflineRecompressThatFails(t *testing.T) {
	t.Parallel()
	needRoot(t)
	newBox(t).withoutRaceDetector().sh(`mkdir tree disk; mount -t tmpfs -o size=2M tmpfs disk; text 6000000 >tree/f
		lz78fs pack --parity 5% tree disk/backing
		fails 1 'no space left' lz78fs recompress --codec none disk/backing
		mount -o remount,size=16M disk; lz78fs recompress --codec none disk/backing
		has 'Sealed +1 file' "$(lz78fs stats disk/backing)"; same "$(ls -A disk/backing)" f`)
}

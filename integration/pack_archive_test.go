package integration

import "testing"

func TestPackingIntoTheArchive(t *testing.T) {
	t.Parallel()
	newBox(t).sh(`mkdir -p tree/sub/closed; text 300000 >tree/log; ln tree/log tree/sub/twin; ln -s ../log tree/sub/link; mkfifo tree/fifo
		truncate -s 9M tree/sparse; noise 5000 >>tree/sparse; echo mine >tree/.lz78fs; setfattr -n user.note -v 78 tree tree/log
		setfacl -m u:4001:r tree/log; setfacl -dm u:4001:r tree/sub; chmod 555 tree/sub/closed; touch -d 2001-01-01 tree/sub tree
		fails 2 'lz78fs pack --in-place tree; and then: lz78fs archive tree' lz78fs pack --archive --in-place tree
		fails 2 'min-size' lz78fs pack --archive --parity 5% --min-size 1M tree backing
		fails 2 'give the backing directory' lz78fs pack --archive tree
		has '^archive, lz78:9 ' "$(lz78fs pack --dry-run tree)"; has '^archive, lz78 ' "$(lz78fs pack --dry-run --archive --codec lz78 tree)"

		lz78fs pack --archive --parity 5% tree backing; same "$(ls backing)" ''
		attach backing mnt; alike tree mnt; fails 1 'first run: lz78fs unmount' lz78fs pack --archive tree backing/second; lz78fs unmount mnt
		noise 100000 >tree/new; has 'PARITY' "$(lz78fs pack --dry-run --archive tree backing/second)"
		lz78fs pack --archive tree backing/second
		flip backing/.lz78fs.*/2-*.bundle 50000
		lz78fs unpack backing/second second 2>messages; alike tree second; has parity "$(<messages)"`)
}

func TestPackingIntoTheArchiveWithoutPrivileges(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`as() { setpriv --reuid $1 --regid $1 --clear-groups "${@:2}"; }
		mkdir -p tree/closed; echo x >tree/closed/program; chmod 4755 tree/closed/program; chmod 555 tree/closed tree; mknod tree/null c 1 3
		install -d -m 1777 public; fails 1 'tree/null: .*not permitted' as 4001 lz78fs pack --archive tree public/backing
		rm tree/null; as 4001 lz78fs pack --archive tree public/backing 2>messages; same "$(<messages)" ''
		has 'does not keep its owner' "$(lz78fs pack --archive tree public/backing/by-root 2>&1)"
		as 4001 lz78fs archive --undo public/backing
		same "$(cd public/backing; stat -c '%a %u' . closed closed/program by-root/closed/program)" $'555 4001\n555 4001\n755 4001\n755 4001'

		# A stranger's archive above the destination gets nothing.
		mkdir empty; install -d -o 4002 theirs; as 4002 lz78fs pack --archive empty theirs; mv theirs/.lz78fs* public
		lz78fs pack --archive tree public/roots; [[ -d public/roots/.lz78fs ]]`)
}

func TestPackingIntoTheArchiveGoesOnAfterAFullDisk(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`mkdir -p disk tree/sub; noise 2000000 >tree/sub/large; echo small >tree/small
		mount -t tmpfs -o size=16k tmpfs disk
		for size in 100k 1m 3m; do
			fails 1 'no space left' lz78fs pack --archive tree disk/backing; mount -o remount,size=$size disk
		done
		lz78fs pack --archive tree disk/backing; attach disk/backing mnt; alike tree mnt; lz78fs unmount mnt`)
}

package integration

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// These are faults that users have met in similar filesystems. The others of
// that kind are tested with their subject: modes, SQLite, full disks, kills,
// long names, and the fixtures in store.

func TestShrinkingInsideAChunk(t *testing.T) {
	b := mounted(t)
	f := b.open("mnt/f", os.O_CREATE|os.O_RDWR)
	writeAt(t, f, strings.Repeat("a", 200_000), 0)
	must(t, f.Truncate(100))
	writeAt(t, f, "b", 200_000)
	must(t, f.Truncate(50))
	must(t, f.Truncate(300_000))
	must(t, f.Close())
	b.verify(`{ printf 'a%.0s' {1..50}; head -c 299950 /dev/zero; } | cmp - mnt/f`)
}

func TestEveryReplyCarriesThePlainSize(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`cd mnt; echo hi >a`)
	b.verify(`cd mnt; size() { same "$(stat -c %s $1)" 3; }
		has ' 3 .* a$' "$(ls -l)"
		ln a b; size b; chmod 600 b; size b; touch b; size b; mv b c; size c; rm c; size a`)
}

func TestDirtyDataIsNoHole(t *testing.T) {
	b := mounted(t)
	b.sh(`for round in $(seq $(bulk 12 25)); do
			text $((round * 20011)) $round >want; cat want >mnt/f
			cp --sparse=always mnt/f mnt/copy; cmp want mnt/copy
		done`)
	f := b.open("mnt/open", os.O_CREATE|os.O_RDWR)
	writeAt(t, f, "still only in memory", 1<<20)
	if offset, err := f.Seek(0, unix.SEEK_DATA); err != nil || offset != 1<<20 {
		t.Errorf("SEEK_DATA gave %d, %v", offset, err)
	}
}

func TestParallelReaders(t *testing.T) {
	t.Parallel()
	b := mounted(t, "--cache-size 4M")
	b.sh(`text $(bulk 8000000 24000000) | tee plain >mnt/f`)
	b.verify(`readers=(); for offset in 0 1 2000000 5000001; do cmp -i $offset plain mnt/f & readers+=($!); done
		for reader in "${readers[@]}"; do wait $reader; done`)
}

func TestALateCommitKeepsTheTime(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	// dd keeps its file open, so the timer commits it, and it is compacted after its close.
	b.sh(`noise 1500000 >old; touch -d '2003-04-05 06:07:08.123456789' old; cp -p old mnt/new; cp old mnt/shrunk
		head -c 72 backing/shrunk >header; zeroed() { cmp -sn 1200000 /dev/zero "$@"; }
		committed() { ! cmp -sn 72 header backing/shrunk && zeroed <(decode -i backing/shrunk 2>/dev/null); }
		exec 3> >(exec dd of=mnt/shrunk bs=1200000 iflag=fullblock conv=notrunc status=none); writer=$!
		head -c 1200000 /dev/zero >&3; await zeroed mnt/shrunk; touch -h -r old mnt/shrunk
		await committed; exec 3>&-; wait $writer`)
	b.verify(`for f in new shrunk; do same "$(stat -c %y mnt/$f)" "$(stat -c %y old)"; done`)
}

func TestPreallocatedFilesAreStillCompressed(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`fallocate -l 8M mnt/f; text $((8 << 20)) | tee plain | dd of=mnt/f conv=notrunc bs=64k status=none`)
	b.verify(`cmp plain mnt/f; (($(du -k backing/f | cut -f1) < 3000))`)
}

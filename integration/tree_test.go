package integration

import (
	"encoding/json"
	"fmt"
	"testing"
)

// ownEncodedFiles adds to ./tree a user's files that are themselves in our formats.
const ownEncodedFiles = `lz78fs pack tree/log own >/dev/null
	cp own/log tree/deep/own.blob; encode -i tree/log -o tree/own.classic; rm -r own
`

func TestPackAndUnpackKeepEverything(t *testing.T) {
	t.Parallel()
	b := withTree(newBox(t))
	b.sh(ownEncodedFiles + `lz78fs pack --codec zstd tree backing
		has 'Packed 0 files.*needed no change' "$(lz78fs pack tree backing)"
		lz78fs unpack backing restored; alike tree restored
		(($(du -k restored/sparse | cut -f1) < 64))`)
	b.mount()
	b.sh(`alike tree mnt`)
}

func TestPackRefusesAndCarriesOn(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`mkdir -p tree/d mnt/sub; echo a >tree/a; echo b >tree/b; echo c >tree/d/c
		for command in 'pack tree backing' 'pack --in-place backing' 'unpack --in-place backing/sub' 'recompress backing' 'recompress .'; do
			fails 1 'is mounted; first run: lz78fs unmount' lz78fs $command
		done
		fails 1 'one inside the other' lz78fs pack tree tree/d/packed
		fails 2 'give a destination' lz78fs pack tree
		fails 1 'no such file' lz78fs pack missing other; [[ ! -e other ]]
		mkdir taken; echo precious >taken/b
		fails 1 'tree/b: something else has its name' lz78fs pack tree taken
		same "$(<taken/b)" precious; same "$(decode -i taken/d/c)" c
		fails 1 'taken/b: not a blob' lz78fs unpack taken out; same "$(cat out/a out/d/c | xargs)" 'a c'`)
}

func TestInPlaceStopsWhereItCannotKnow(t *testing.T) {
	t.Parallel()
	b := withTree(newBox(t))
	b.sh(ownEncodedFiles + `cp -a tree backing
		fails 1 'backing/deep/own.blob and 1 more.*nothing was changed' lz78fs pack --in-place backing; alike tree backing
		lz78fs pack --in-place --encoded=convert backing
		has 'Packed 0 files' "$(lz78fs pack --in-place backing)"
		for dir in tree backing; do echo stray >$dir/stray; touch -r tree/log $dir/stray $dir; done
		fails 1 'encoded=keep' lz78fs pack --in-place backing
		has 'Packed 1 file' "$(lz78fs pack --in-place --encoded=keep backing)"
		attach backing mnt; alike tree mnt; lz78fs unmount mnt

		cp backing/log backing/headless; dd if=/dev/zero of=backing/headless bs=512 count=1 conv=notrunc status=none
		fails 1 'headless: it is a blob that lost its header' lz78fs pack --in-place --encoded=keep backing
		rm backing/headless; touch -r tree backing

		lz78fs unpack --in-place backing; alike tree backing
		fails 1 'own.blob.*nothing was changed' lz78fs unpack --in-place backing; alike tree backing`)
}

func TestInPlaceWithoutPrivilegesOrMuchRoom(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().shInNamespace(`mkdir small; mount -t tmpfs -o size=11M tmpfs small; mkdir -p small/tree/locked
		for n in $(seq 40); do text 250000 $n >small/tree/locked/$n; done
		chmod -R a-w small/tree/locked; chown -R 4001:4001 small/tree; cp -a small/tree tree
		user() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
		user lz78fs pack --in-place small/tree
		lz78fs unpack small/tree restored; alike tree restored`)
}

func TestAHalfConvertedTreeIsNotMounted(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().sh(`mkdir tree; for name in a b; do text 500000 >tree/$name; done; lz78fs pack tree backing
		cp backing/b intact; flip backing/b 5000
		fails 1 'backing/b: damaged at offset' lz78fs unpack --in-place backing; cmp tree/a backing/a
		fails 1 'unfinished job.*lz78fs unpack --in-place' attach backing mnt
		fails 1 'unfinished job' lz78fs recompress backing
		cp intact backing/b; lz78fs unpack --in-place backing; diff -r tree backing`)
}

func TestADryRunEstimatesEachCodec(t *testing.T) {
	t.Parallel()
	newBox(t).sh(`mkdir small; text 300000 >small/a; noise 1000 >small/b; has zstd "$(lz78fs pack --dry-run small)"`)
	newBox(t).withoutRaceDetector().sh(`mkdir tree; text 4194304 >tree/text; noise 1048576 >tree/noise
		cp -r "$(go env GOROOT)/src/net/$(bulk http/httputil http)" tree; chmod -R u+w tree
		lz78fs pack --dry-run tree >estimate; same "$(ls)" $'estimate\ntree'
		for codec in lz78 huffman zstd; do
			lz78fs pack --codec $codec tree $codec
			actual=$(lz78fs stats --json $codec | awk '/^  "stored_bytes"/ {print $2 / 1048576}')
			awk -v actual=$actual '$1 == "'$codec'" {ok = $3 == "MiB" && $2 > 0.9 * actual && $2 < 1.1 * actual} END {exit !ok}' estimate
		done`)
}

func TestRecompress(t *testing.T) {
	t.Parallel()
	newBox(t).sh(codecsOf + `mkdir tree; text 524288 >tree/text; noise 200000 >tree/noise; echo small >tree/small
		lz78fs pack --codec zstd tree zstd; lz78fs pack tree lz78
		lz78fs recompress --chunk-size 256K zstd; same "$(codecs zstd/text)" zstd:2
		lz78fs recompress --codec lz78 zstd; same "$(codecs zstd/text)" lz78:2
		attach lz78 mnt; dd if=tree/noise of=mnt/noise bs=128k count=1 conv=notrunc status=none; lz78fs unmount mnt
		has 'Waste +[1-9]' "$(lz78fs stats lz78)"; lz78fs recompress lz78; has 'Waste +0 B' "$(lz78fs stats lz78)"
		for dir in lz78 zstd; do lz78fs unpack $dir $dir.restored; diff -r tree $dir.restored; done`)
}

func TestStatsJSON(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`mkdir -p mnt/big/inner mnt/$'\xff'; text 1048576 >mnt/big/inner/f; ln mnt/big/inner/f mnt/z; noise 131072 >mnt/$'\xff'/f`)
	var got struct {
		Files       int
		Plain       int64 `json:"plain_bytes"`
		Stored      int64 `json:"stored_bytes"`
		Codecs      map[string]struct{ Chunks int }
		Directories []struct {
			Path   string
			Base64 string `json:"path_base64"`
		} `json:"largest_directories"`
		Mount struct {
			Encoded int64 `json:"bytes_encoded"`
		}
	}
	must(t, json.Unmarshal([]byte(b.sh(`lz78fs stats --json mnt`)), &got))
	stored := b.sh(`du -cB1 backing/z backing/$'\xff'/f | tail -1 | cut -f1`)
	want := "{2 1179648 " + stored + " map[lz78:{8} none:{1}] [{\ufffd /w==} {big } {big/inner }] {1179648}}"
	if fmt.Sprint(got) != want {
		t.Errorf("got  %v\nwant %s", got, want)
	}
}

func TestCheckAndSalvage(t *testing.T) {
	t.Parallel()
	newBox(t).sh(`mkdir tree; for name in good chunk header index; do text 1048576 >tree/$name; done
		lz78fs pack --codec none tree backing; has '4 files: 0 damaged' "$(lz78fs check backing)"
		flip backing/chunk $(grep -abo -m1 'line 8000 of' backing/chunk | cut -d: -f1)
		flip backing/index $(($(stat -c %s backing/index) - 1))
		dd if=/dev/zero of=backing/header bs=72 count=1 conv=notrunc status=none
		before=$(manifest backing)
		fails 1 '^chunk: damaged: bytes 393216-524287' lz78fs check backing
		fails 1 '^index: damaged: bytes 0-1048575' lz78fs check backing
		fails 1 '"path": "header"' lz78fs check --json backing
		fails 1 '^chunk: gap, left as zeros: bytes 393216-524287' lz78fs check --salvage rescued backing
		dd if=/dev/zero of=tree/chunk bs=128k seek=3 count=1 conv=notrunc status=none
		diff -r tree rescued; same "$(manifest backing)" "$before"`)
}

func TestCheckBesideABusyMount(t *testing.T) {
	t.Parallel()
	mounted(t, "--chunk-size 16K").sh(`text 1000000 | tee plain >mnt/edited
		while [[ ! -e stop ]]; do
			dd if=plain of=mnt/edited bs=50k seek=$((RANDOM % 15)) count=8 conv=notrunc,fsync status=none
			cp plain mnt/rewritten; cp plain mnt/new; mv mnt/new mnt/moved
		done & writer=$!
		trap 'touch stop; wait $writer' EXIT
		for _ in $(seq $(bulk 5 100)); do lz78fs check backing; lz78fs stats mnt; done >/dev/null`)
}

func TestABackingDirectoryTravels(t *testing.T) {
	t.Parallel()
	needPrograms(t, "rsync")
	b := withTree(mountedPlainly(t))
	b.sh(`noise 10000000 >tree/large; cp -a tree mnt/`)
	b.unmount()
	b.sh(`rsync -aH backing/ synced; mkdir untarred; tar -C backing -c tree/deep | tar -C untarred -x
		attach synced mnt; diff -r --no-dereference -x fifo -x device tree mnt/tree; lz78fs unmount mnt
		attach untarred/tree/deep mnt; diff -r --no-dereference tree/deep mnt; lz78fs unmount mnt

		attach backing mnt
		for f in tree/large mnt/tree/large; do printf x | dd of=$f bs=1 seek=5000000 conv=notrunc status=none; done
		lz78fs unmount mnt
		sent=$(rsync -aH --no-whole-file --stats --no-human-readable backing/ synced | awk '/^Literal data/ {print $3}')
		echo "$sent bytes sent"; ((sent > 0 && sent < 170000))
		decode -i synced/tree/large | cmp - tree/large`)
}

package integration

import (
	"fmt"
	"testing"
)

// nightly is the command that the manual gives, and field reads a number from JSON.
const nightly = `nightly() { lz78fs recompress --codec lz78:9 --parity 5% "$@"; }
	field() { awk -F '[:,] ?' -v name="\"$1\"" '$1 == "  " name {print $2}'; }
	identities() { (cd "$1"; find . -printf '%p %i\n' | sort); }
`

func TestALiveRecompressKeepsAllThatUsersSee(t *testing.T) {
	t.Parallel()
	b := withTree(mounted(t, "--codec huffman"))
	b.sh(nightly + `text 300000 >plain; encode -i plain -o backing/classic
		for name in held busy recent lines; do cp plain mnt/$name; done; echo one more >>mnt/lines
		cp -a tree mnt/; chmod 4755 mnt/held; ((UID != 0)) || setcap cap_net_raw+p mnt/held
		touch -d '8 days ago' mnt/{held,busy,lines,classic}
		exec 3<mnt/held 4>>mnt/busy; head -c 100 <&3 >/dev/null
		manifest mnt >before; identities mnt >numbers
		nightly --json --older-than 1w mnt >report
		same $(field in_use <report) 1; (($(field too_recent <report) > 0 && $(field recompressed <report) >= 3))
		has 'Skipped as open for writing: 1 file' "$(nightly mnt)"; exec 4>&-
		await eval 'nightly mnt/busy | grep -q "^Recompressed 1 file"'
		cmp - <(tail -c +101 plain) <&3; exec 3<&-
		lz78fs stats --json mnt >stats; same $(field sealed_plain_bytes <stats) $(field plain_bytes <stats); same $(field waste_bytes <stats) 0
		[[ $(<stats) != *huffman* ]]
		stored=$(manifest backing); has '^Recompressed 0 files' "$(nightly mnt)"; same "$(manifest backing)" "$stored"
		lz78fs recompress --chunk-size 64K mnt/tree/deep; lz78fs recompress --parity 0 mnt/lines; has 'Sealed +0 files' "$(lz78fs stats mnt/lines)"`)
	b.verify(nightly + `manifest mnt | diff -a before -; identities mnt | diff -a numbers -`)
}

func TestWritersAndReadersCarryOnBesideARecompress(t *testing.T) {
	t.Parallel()
	b := mounted(t, "--codec none --chunk-size 16K")
	b.sh(`text 1500000 | tee want plain mnt/read >mnt/written
		(while [[ ! -e stop ]]; do for codec in lz78:1 none; do lz78fs recompress --codec $codec --parity 2 mnt; done; done >>reports) & job=$!
		(while [[ ! -e stop ]]; do dd if=mnt/read bs=64k iflag=direct status=none | cmp - plain; done) & reader=$!
		trap 'touch stop; wait' EXIT
		for ((n = 0; n < $(bulk 20 2000) || $(wc -l <reports) < 3; n++)); do
			at=$((RANDOM * 40)); for f in want mnt/written; do echo $n | dd of=$f bs=1 seek=$at conv=notrunc status=none; done
			touch -d @$n mnt/written; sleep 0.0$((RANDOM % 9)); same $(stat -c %Y mnt/written) $n
		done
		touch stop; wait $job; wait $reader`)
	b.verify(`cmp want mnt/written; cmp plain mnt/read`)
}

func TestALiveRecompressOutlastsCtrlCAndKills(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t, "--codec none")
	b.sh(`text 12000000 | tee plain >mnt/f; touch -d 2020-02-02 mnt/f; manifest mnt >before`)
	for round := range bulk(3, 30) {
		b.sh(fmt.Sprintf(`set -m; stamp() { stat -c %%z backing/f; }; was=$(stamp); begun() { [[ $(stamp) != "$was" ]]; }
			lz78fs recompress --codec %s --parity 5%% mnt 2>messages & job=$!
			await begun; sleep 0.0$((RANDOM %% 10))
			case %d in 0) kill -INT $job;; 1) kill -KILL $job;; 2) kill -KILL %d;; esac 2>/dev/null || true
			wait $job || true`, []string{"lz78:9", "huffman", "zstd:9", "lz78:8"}[round%4], round%3, b.daemon()))
		b.sh(`await lz78fs unmount mnt`)
		b.mount(b.flags)
		b.sh(`manifest mnt | diff before -; lz78fs check backing`)
	}
}

func TestWhoMayRecompressAMountAndAFullDisk(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t).withoutRaceDetector()
	b.sh(`mkdir backing; mount -t tmpfs -o size=2M tmpfs backing`)
	b.mount("--allow-other")
	b.expectInLog("no space left")
	b.sh(`text 6000000 | tee plain >mnt/f; manifest mnt >before
		stranger() { setpriv --reuid 4001 --regid 4001 --clear-groups "$@"; }
		fails 1 'only root and the user who mounted' stranger lz78fs recompress --codec zstd mnt
		fails 1 'not permitted' stranger getfattr -n 'system.lz78fs.task {"do":"rewrite","codec":"zstd"}' mnt/f
		fails 1 'f: .*no space left' lz78fs recompress --codec none --chunk-size 1M mnt; has 'Waste +0 B' "$(lz78fs stats mnt)"
		fails 1 'f: .*no space left' lz78fs recompress --codec none mnt
		fails 2 'not an age' lz78fs recompress --older-than 7 mnt; fails 2 'from 1% to 50%' lz78fs recompress --parity 60% mnt
		lz78fs mount -o remount,ro backing mnt; fails 1 'read-only' lz78fs recompress mnt`)
	b.verify(`manifest mnt | diff before -`)
}

func TestOfflineRecompressAndPackSeal(t *testing.T) {
	t.Parallel()
	newBox(t).withoutRaceDetector().sh(nightly + `mkdir tree; noise 3000000 >tree/old; text 100000 >tree/new; touch -d '3 days ago' tree/old
		has '^lz78 .* 1[5-8][0-9] KiB$' "$(lz78fs pack --dry-run --parity 5% tree)"
		lz78fs pack --codec lz78:9 --parity 5% tree sealed; has '^Recompressed 0 files' "$(nightly sealed)"
		has 'Sealed +2 files, 100%' "$(lz78fs stats sealed)"; has 'Parity +1[5-8][0-9] KiB' "$(lz78fs stats sealed)"
		lz78fs pack tree backing; nightly --json --older-than 36h backing >report
		same "$(field recompressed <report) $(field too_recent <report)" '1 1'
		lz78fs recompress --codec zstd backing; has 'Sealed +1 file,' "$(lz78fs stats backing)"
		has '^Recompressed 0 files' "$(lz78fs recompress --codec zstd backing)"
		lz78fs recompress --parity 0 sealed; has 'Parity +0 B' "$(lz78fs stats sealed)"
		for dir in backing sealed; do lz78fs unpack $dir $dir.plain; alike tree $dir.plain; done`)
}

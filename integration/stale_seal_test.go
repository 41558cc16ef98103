package integration

import "testing"

func TestAFormerSealAndAnOlderCopyRollNothingBack(t *testing.T) {
	t.Parallel()
	b := newBox(t).withoutRaceDetector()
	b.sh(`mkdir tree; echo first >tree/f; lz78fs pack --parity 5% tree backing; cp -a backing copy`)
	b.mount()
	b.expectInLog(`path=f`)
	b.sh(`echo second >>mnt/f; sync mnt/f`)
	b.unmount()
	b.sh(`lz78fs recompress --parity 5% backing; last=$((($(stat -c %s copy/f) - 1) / 4096))
		dd if=/dev/zero of=backing/f bs=4k count=1 conv=notrunc status=none
		dd if=copy/f of=backing/f bs=4k skip=$last seek=$last conv=notrunc status=none
		fails 1 '0 repaired, 1 lost' lz78fs check --repair --from copy backing`)
	b.mount()
	b.sh(`fails 1 'Input/output error' cat mnt/f`)
}

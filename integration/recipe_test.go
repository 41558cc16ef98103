package integration

import "testing"

func TestASealedBlobNamesItsRecipeInItsHeader(t *testing.T) {
	t.Parallel()
	b := newBox(t).withoutRaceDetector()
	b.sh(`mkdir tree; text 500000 >tree/packed; lz78fs pack --codec zstd --parity 5% tree backing`)
	b.mount("--codec zstd")
	b.sh(`cp tree/packed mnt/live`)
	b.remount()
	b.sh(`lz78fs recompress --parity 5% mnt
		for name in packed live; do same $(od -An -tu1 -j55 -N1 backing/$name) 129; cmp tree/packed mnt/$name; done`)
}

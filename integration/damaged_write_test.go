package integration

import "testing"

func TestAnAppendToADamagedLogFailsAndSpoilsNoMore(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.expectInLog(`damaged at offset`)
	b.sh(`text 8388608 >want
		for name in closed open; do
			cp want mnt/$name; printf 'a small change' | dd of=mnt/$name bs=14 seek=1 conv=notrunc,fsync status=none
		done`)
	b.unmount()
	const spoilChange = `spoilChange() { flip $1 $(grep -abo 'a small change' $1 | cut -d: -f1); }
	`
	b.sh(spoilChange + `spoilChange backing/closed`)
	b.mount()
	b.sh(spoilChange + `exec 3>>mnt/open; head -c 100 mnt/open >/dev/null; spoilChange backing/open
		for name in closed open; do
			fails 1 'Input/output error' dd if=want of=mnt/$name bs=9 count=1 oflag=append conv=notrunc,fsync
		done`)
	b.remount()
	b.sh(`for name in closed open; do
			cmp -i 131072 want mnt/$name
			dd if=want of=mnt/$name bs=128k count=1 conv=notrunc,fsync status=none; cmp want mnt/$name
		done`)
}

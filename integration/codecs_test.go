package integration

import "testing"

const codecsOf = `codecs() { lz78fs stats "$1" | awk '/^CODEC/ {on = 1; next} !NF {on = 0} on {print $1 ":" $2}' | xargs; }
`

func TestAnyMountReadsAnyMixOfCodecs(t *testing.T) {
	t.Parallel()
	b := newBox(t).withoutRaceDetector()
	b.sh(codecsOf + `text 262144 >plain
		for codec in lz78 HUFFMAN zstd zstd:$(bulk 6 19) none; do
			attach --codec $codec --chunk-size 64k backing mnt
			cp plain mnt/$codec; cat plain >>mnt/mixed; lz78fs unmount mnt
			name=${codec%:*}; same "$(codecs backing/$codec)" ${name,,}:4
		done
		same "$(codecs backing/mixed)" 'huffman:4 lz78:4 none:4 zstd:8'`)
	b.mount()
	b.verify(`cmp plain mnt/HUFFMAN; cat plain plain plain plain plain | cmp - mnt/mixed; decode <backing/mixed | cmp - mnt/mixed`)
}

func TestRules(t *testing.T) {
	t.Parallel()
	mountedPlainly(t, `--rule '*.db=lz78,16KiB' -o 'codec=huffman,rule=cold/*=zstd,1M,rule=*.jpg=none,nofail'`).sh(codecsOf + `mkdir mnt/cold
		for name in a.db cold/a.db cold/a a.jpg other; do text 1048576 >mnt/$name; done
		same "$(for name in a.db cold/a.db cold/a a.jpg other; do codecs mnt/$name; done | xargs)" 'lz78:64 lz78:64 zstd:1 none:8 huffman:8'`)
}

func TestClassicFilesAreServedAndConverted(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	const size = `size=$(bulk 12000000 30000000); `
	b.sh(codecsOf + size + `text $size >plain
		for codec in lz78 huffman; do
			encode --codec $codec -i plain -o backing/$codec; ln backing/$codec backing/$codec.link
			same "$(stat -c %s mnt/$codec)" $size
		done
		cmp -i $((size / 2)) -n 4096 plain mnt/lz78
		decoded=$(lz78fs stats --json mnt | sed -n 's/.*"bytes_decoded": \([0-9]*\).*/\1/p'); ((decoded > 0 && decoded < 3000000))
		cp plain edited; printf edit | dd of=edited bs=1 seek=$((size * 2 / 3)) conv=notrunc status=none
		for codec in lz78 huffman; do
			cmp plain mnt/$codec; has classic-$codec "$(codecs backing/$codec)"
			printf edit | dd of=mnt/$codec bs=1 seek=$((size * 2 / 3)) conv=notrunc status=none
		done`)
	b.verify(codecsOf + size + `for codec in lz78 huffman; do cmp edited mnt/$codec.link; same "$(codecs backing/$codec.link)" lz78:$((size / 131072 + 1)); done`)
}

func TestAClassicFileIsConvertedUnderItsReaders(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`text 1500000 >plain
		for codec in lz78 huffman; do
			encode --codec $codec -i plain -o backing/$codec
			cmp plain mnt/$codec & reader=$!
			dd if=plain of=mnt/$codec bs=100 count=1 conv=notrunc status=none; wait $reader
			decode -i backing/$codec | cmp - plain
		done
		cat mnt/lz78 mnt/huffman | cmp - <(cat plain plain)`)
}

func TestACopyWithinTheMountEncodesNothing(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`text 2000000 | tee plain >mnt/f`)
	b.remount()
	b.sh(`cp --sparse=never mnt/f mnt/copy; has '"bytes_encoded": 0,' "$(lz78fs stats --json mnt)"`)
	b.verify(`cmp plain mnt/copy`)
}

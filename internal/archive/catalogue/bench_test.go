package catalogue

import (
	"encoding/binary"
	"testing"

	"lz78fs/internal/backing"
)

const benchRecords = 2_000_000

// load adds records that are like those of files: some equal fields, a time, a size, and two rising numbers.
func load(b *testing.B) *Catalogue {
	f := emptyFixture(b, b.TempDir())
	f.dir = backing.Plain(f.dir.Descriptor())
	must(b, Create(f.dir, 1))
	c, r, offset := f.open(true), seeded(1), uint64(0)
	edits := make([]Record, 1000)
	for i := range benchRecords {
		value, size := make([]byte, 0, 40), r.Uint64N(20_000)
		for _, field := range []uint64{0, 0o100644, 1000, 1000, 1, 3_500_000_000 + uint64(i/500), 0, uint64(i), size, 1, 0, 0, offset >> 26, offset % (1 << 26)} {
			value = binary.AppendUvarint(value, field)
		}
		if edits[i%1000], offset = (Record{numbered(i), value}), offset+size; i%1000 == 999 {
			must(b, c.Apply(edits...))
		}
	}
	must(b, c.Fold())
	return c
}

func BenchmarkLoad(b *testing.B) {
	var stored int64
	for b.Loop() {
		stored = 0
		for _, f := range load(b).log.header.files {
			stored += f.stored
		}
	}
	b.ReportMetric(float64(stored)/benchRecords, "stored-B/record")
}

func BenchmarkScan(b *testing.B) {
	c, count := load(b), 0
	for b.Loop() {
		for _, err := range c.Scan("", "") {
			if count++; err != nil {
				b.Fatal(err)
			}
		}
	}
	b.ReportMetric(float64(count)/b.Elapsed().Seconds(), "records/s")
}

func BenchmarkGet(b *testing.B) {
	c, r := load(b), seeded(2)
	for name, among := range map[string]int{"cached": 50_000, "random": benchRecords} {
		keys := make([]string, 1<<14)
		for i := range keys {
			keys[i] = numbered(r.IntN(among))
		}
		b.Run(name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if value, err := c.Get(keys[i%len(keys)]); value == nil {
					b.Fatal(err)
				}
			}
		})
	}
}

package catalogue

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"
)

func encodePage(level int, records []Record) []byte {
	return new(pageEncoder).appendPage(nil, level, records)
}

func recordsOf(p *page) []Record { return slices.Collect(merge(p, 0, p.count(), nil)) }

func FuzzPage(f *testing.F) {
	f.Add(encodePage(0, span(seeded(1), 0, 5, 40)))
	f.Add(encodePage(0, []Record{{"", []byte{}}, {"a", []byte{1, 200, 1}}, {"ab", []byte{1, 201, 1}}, {"b", []byte{1, 202, 1, 0x80}}}))
	f.Add(encodePage(1, []Record{{"a", pageRef{1, 2, 3, 4}.appendTo(nil)}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		// Any bytes are a value, too.
		half := len(data) / 2
		pages := [][]Record{{{"a", append([]byte{}, data[:half]...)}, {"b", append([]byte{}, data[half:]...)}}}
		if p, err := parsePage(data); err == nil {
			pages = append(pages, recordsOf(p))
		}
		for _, records := range pages {
			if p, err := parsePage(encodePage(0, records)); err != nil || !reflect.DeepEqual(recordsOf(p), records) {
				t.Fatalf("%q does not come back: %v", records, err)
			}
		}
	})
}

func sealedHeader(data []byte) []byte {
	sector := resized(slices.Clone(data), checksumAt)
	copy(sector, signature)
	return le.AppendUint64(sector, xxh3.Hash(sector))
}

func FuzzHeader(f *testing.F) {
	f.Add((&header{id: 1, generation: 3, durable: headerSize, root: pageRef{2, 0, 9, 9}, files: []fileInfo{{2, 9, 80, 9, 1}}}).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, sector := range [][]byte{data, sealedHeader(data)} {
			if h, err := parseHeader(sector); err == nil {
				if again, err := parseHeader(h.encode()); err != nil || !reflect.DeepEqual(again, h) {
					t.Fatalf("%+v comes back as %+v, %v", h, again, err)
				}
			}
		}
	})
}

func logsOf(a, b []byte) *logImages {
	logs := new(logImages)
	for s, data := range [][]byte{a, b} {
		logs[s] = logImage{data: data, ended: io.EOF}
		logs[s].header, logs[s].err = parseHeader(data)
	}
	return logs
}

// FuzzLog seals payload as a batch, and lets anything follow it.
func FuzzLog(f *testing.F) {
	batch, err := encodeBatch([]Record{{"a", []byte("1")}, {Key: "b"}})
	must(f, err)
	f.Add(batch[frameSize:], batch)
	f.Fuzz(func(t *testing.T, payload, rest []byte) {
		h, batch := header{durable: headerSize}, append(make([]byte, frameSize), payload...)
		sealBatch(batch, h.firstChain())
		r, err := logsOf(slices.Concat(h.encode(), batch, rest), slices.Concat(h.encode(), rest)).replay()
		if err != nil {
			expectDamaged(t, err)
		} else if len(payload) > 0 && !bytes.Equal(r.batches, batch) {
			t.Fatalf("replayed %x of %x", r.batches, batch)
		}
	})
}

// forge installs a catalogue with right checksums. script has the pages: a level, a count,
// and for each record a key of one byte and, in a branch, the number of an earlier page. The last is the root.
func (f *fixture) forge(script []byte, live int64) {
	f.install(nil)
	out := &newFile{dir: f.dir, store: f.store, number: 1}
	defer out.close()
	refs, offset := []pageRef{{file: 1, length: 1 << 31}}, uint64(0)
	for first := true; first || len(script) > 0; first = false {
		next := func() (b byte) {
			if len(script) > 0 {
				b, script = script[0], script[1:]
			}
			return b
		}
		level, records := int(next()%4), make([]Record, next()%4+1)
		for i := range records {
			records[i] = Record{string(rune(next())), []byte{}}
			if level > 0 {
				records[i].Value = refs[int(next())%len(refs)].appendTo(nil)
			}
		}
		stored := encodePage(level, records)
		_, err := out.Write(stored)
		must(f, err)
		refs, offset = append(refs, pageRef{1, offset, uint32(len(stored)), xxh3.Hash(stored)}), offset+uint64(len(stored))
	}
	info, err := out.finish()
	must(f, err)
	info.live = min(info.live, live)
	h := header{generation: 1, durable: headerSize, root: refs[len(refs)-1], files: []fileInfo{info}}
	log, err := createFile(f.dir, logName(sideA))
	must(f, err)
	defer log.Close()
	must(f, writeAll(log, h.encode(), 0))
}

const twoLeaves = "\x00\x01ab" + "\x00\x01cd"

var forgedTrees = map[string]string{
	"one page twice":     twoLeaves + "\x01\x01a\x01c\x01",
	"overlapping leaves": "\x00\x01ad" + "\x00\x01cd" + "\x01\x01a\x01c\x02",
	"a skipped level":    twoLeaves + "\x02\x01a\x01c\x02",
	"an equal level":     twoLeaves + "\x01\x01a\x01c\x02" + "\x01\x00a\x03",
	"a huge page":        twoLeaves + "\x01\x01a\x01c\x00",
	"falling keys":       "\x00\x01ba",
	"equal keys":         "\x00\x01aa",
}

func TestForgedTreesAreDamage(t *testing.T) {
	f := newFixture(t)
	f.forge([]byte(twoLeaves+"\x01\x01a\x01c\x02"), 1000)
	model{"a": "", "b": "", "c": "", "d": ""}.expect(t, f.open(false))
	for what, script := range forgedTrees {
		t.Run(what, func(t *testing.T) {
			f.forge([]byte(script), 1000)
			c := f.open(true)
			_, err := contents(c, "", "")
			expectDamaged(t, err)
			if faults := c.Check(); len(faults) != 1 || faults[0].Repairable {
				t.Errorf("faults: %v", faults)
			}
			must(t, c.Close())
		})
	}
}

func FuzzTree(f *testing.F) {
	f.Add([]byte(twoLeaves+"\x01\x01a\x01c\x02"), uint8(255))
	for _, script := range forgedTrees {
		f.Add([]byte(script), uint8(20))
	}
	f.Fuzz(func(t *testing.T, script []byte, live uint8) {
		x := emptyFixture(t, t.TempDir())
		x.forge(script, int64(live))
		c := x.open(true)
		_, scanErr := contents(c, "", "")
		for _, err := range []error{scanErr, c.Apply(Record{"b", []byte{1}}, Record{Key: "c"}), c.Fold()} {
			if err != nil && !errors.Is(err, ErrDamaged) {
				t.Fatal(err)
			}
		}
		c.Check()
		x.open(false)
	})
}

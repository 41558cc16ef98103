package bundle

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var (
	exampleHoldings = []Holding{
		{"a/x.go", 5, []Run{{0, 5, 2, 0}}},
		{"a/y.go", 300, []Run{{0, 7, 1, 64}, {200, 3, 2, 9}}},
	}
	examplePieces = []piece{{Range{0, 5}, 0x060504030201}, {Range{9, 3}, 0x0c0b0a090807}}
)

// encode makes plain content without gaps.
func encode(number uint64, piecesEnd int64, holdings []Holding, pieces []piece) []byte {
	list, table := newListEncoder(number), tableEncoder{}
	for _, h := range holdings {
		list.add(h)
	}
	for _, p := range pieces {
		table.add(p)
	}
	f := layOut(number, piecesEnd, len(list.encoded), len(table.encoded), 1)
	return f.appendTo(slices.Concat(make([]byte, piecesEnd), list.encoded, table.encoded))
}

func decode(plain []byte) (f footer, holdings []Holding, pieces []piece, err error) {
	c := bytes.NewReader(plain)
	if f, err = readFooter(c); err != nil {
		return f, nil, nil, err
	}
	pieces, err = readTable(c, f)
	for h, listErr := range readList(c, f) {
		holdings, err = append(holdings, h), errors.Join(err, listErr)
	}
	return f, holdings, pieces, err
}

func TestTheFormatIsFixed(t *testing.T) {
	want, err := hex.DecodeString(strings.Join(strings.Fields(`
		000000000000000000000000
		00 00 06 612f782e676f 05 01   00 00 00 00
		02 03 01 79 ac02 02   00 07 01 8001   c101 03 00 08
		0a 010203040506   07 04 0708090a0b0c
		0200000000000000 0c000000 0c000000 20000000 2c000000 4c5a373842444c31`), ""))
	must(t, err)
	if got := encode(2, 12, exampleHoldings, examplePieces); !bytes.Equal(got, want) {
		t.Errorf("encoded %x", got)
	}
	if _, holdings, pieces, err := decode(want); err != nil || !reflect.DeepEqual(holdings, exampleHoldings) || !slices.Equal(pieces, examplePieces) {
		t.Errorf("decoded %v and %v: %v", holdings, pieces, err)
	}
}

func TestHashesAndCutsAreFixed(t *testing.T) {
	var lengths []int
	for data := random(1, 4<<20); len(data) > 0; data = data[lengths[len(lengths)-1]:] {
		lengths = append(lengths, firstPiece(data))
	}
	if want := []int{34851, 23599}; len(lengths) != 249 || !slices.Equal(lengths[:2], want) {
		t.Errorf("cut into %d pieces, first %v", len(lengths), lengths[:2])
	}
	// The low bytes of the reference implementation's hash of no input.
	if got := hashOf(nil); got != 0x800538d394c2 {
		t.Errorf("hashed to %x", got)
	}
}

func TestOnlyTheNamesOfBundlesParse(t *testing.T) {
	if number, tag, ok := ParseName("12-00000000000000ab.bundle"); !ok || number != 12 || tag != 0xab {
		t.Errorf("got %d, %x, %v", number, tag, ok)
	}
	for _, name := range []string{"", "12-ab.bundle", "012-00000000000000ab.bundle", "0-00000000000000ab.bundle", "12-00000000000000AB.bundle", "12-00000000000000ab"} {
		if _, _, ok := ParseName(name); ok {
			t.Errorf("%q parsed", name)
		}
	}
}

func FuzzTrailer(f *testing.F) {
	example := encode(2, 12, exampleHoldings, examplePieces)
	f.Add(example)
	for i := range example {
		f.Add(slices.Concat(example[:i], []byte{example[i] ^ 0x81}, example[i+1:]))
	}
	f.Fuzz(func(t *testing.T, plain []byte) {
		found, holdings, pieces, err := decode(plain)
		if err != nil {
			if !errors.Is(err, errMalformed) {
				t.Fatal(err)
			}
			return
		}
		for _, h := range holdings {
			for _, r := range h.Runs {
				if r.At < 0 || r.Length <= 0 || r.Length > h.Size-r.At || r.Bundle == 0 || r.Offset < 0 || r.Offset+r.Length > MaxContent {
					t.Fatalf("accepted %v", h)
				}
			}
		}
		_, sameHoldings, samePieces, err := decode(encode(found.number, found.piecesEnd, holdings, pieces))
		if err != nil || !reflect.DeepEqual(holdings, sameHoldings) || !slices.Equal(pieces, samePieces) {
			t.Fatalf("%v and %v became %v and %v: %v", holdings, pieces, sameHoldings, samePieces, err)
		}
	})
}

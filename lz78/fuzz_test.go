package lz78

import (
	"bytes"
	"slices"
	"testing"
)

func addSeeds(f *testing.F, convert func([]byte) []byte) {
	for seed := range 6 {
		f.Add(convert(sample(uint64(seed), 700*seed, 1+seed*seed%7, 1+seed%3*30)))
	}
}

func FuzzEncode(f *testing.F) {
	addSeeds(f, slices.Clone)
	e, d := new(Encoder), new(Decoder)
	f.Fuzz(func(t *testing.T, plain []byte) { checkBlock(t, e, d, plain) })
}

func FuzzDecode(f *testing.F) {
	addSeeds(f, oracleEncode)
	d := new(Decoder)
	f.Fuzz(func(t *testing.T, stream []byte) {
		stream = stream[:min(len(stream), 8<<10)] // the oracle holds all the output
		want, valid := oracleDecode(stream)
		dst, intact := fenced(len(want))
		if n, err := d.Decode(dst, stream); (err == nil) != valid || !bytes.Equal(dst[:n], want) || !intact() {
			t.Fatalf("got %d bytes, %v; want %d, valid %v", n, err, len(want), valid)
		}
	})
}

func FuzzFile(f *testing.F) {
	addSeeds(f, func(plain []byte) []byte { return classicFile(oracleEncode(plain)) })
	f.Fuzz(func(t *testing.T, file []byte) { checkFile(t, file[:min(len(file), 8<<10)]) })
}

// FuzzTwins feeds its input to both versions of both inner loops.
func FuzzTwins(f *testing.F) {
	addSeeds(f, slices.Clone)
	addSeeds(f, oracleEncode)
	chosen, portable := new(dictionary), new(dictionary)
	chosenStarts, portableStarts := new(phraseStarts), new(phraseStarts)
	f.Fuzz(func(t *testing.T, data []byte) {
		chosen.reset(len(data))
		portable.rootSeed, portable.lengthKeys = chosen.rootSeed, chosen.lengthKeys
		portable.reset(len(data))
		limit := min(firstCode+1+len(data)/3, codeLimit)
		if len(data)-len(chosen.parse(data, limit)) != parseWordsPortable(portable, data, limit) ||
			chosen.anchor != portable.anchor || chosen.seed != portable.seed || chosen.filter != portable.filter ||
			!slices.Equal(chosen.segment(), portable.segment()) || !slices.Equal(chosen.nodes[:chosen.next], portable.nodes[:portable.next]) {
			t.Fatal("the parsing loops differ")
		}

		a, b := cursor{next: firstCode}, cursor{next: firstCode}
		aOut, bOut := make([]byte, 4*len(data)), make([]byte, 4*len(data))
		for end := a.next; a.next == end && a.next < a.runEnd(data); {
			end = a.runEnd(data)
			copyPhrases(chosenStarts, &a, aOut, data, end, codeWidth(a.next))
			copyPhrasesPortable(portableStarts, &b, bOut, data, end, codeWidth(b.next))
			if a != b || !bytes.Equal(aOut[:a.out], bOut[:b.out]) {
				t.Fatalf("the copying loops differ: %+v and %+v", a, b)
			}
		}
	})
}

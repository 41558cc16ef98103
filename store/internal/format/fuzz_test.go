package format

import (
	"bytes"
	"testing"

	"github.com/zeebo/xxh3"
)

var sampleRef = Ref{Offset: HeaderSize, Sum: 7, Length: 100, Kind: LZ78}

func FuzzHeader(f *testing.F) {
	seed := make([]byte, HeaderSize)
	Header{Version: LastVersion, ChunkShift: 17, Size: 5, Root: sampleRef, Live: 100, End: 172}.Put(seed)
	f.Add(seed)
	long := make([]byte, LongHeaderSize)
	Header{Version: LastVersion, ChunkShift: 17, End: 128, Log: Log{Start: 128}.Add(3, 9, 7), Opened: 1}.Put(long)
	f.Add(long)
	f.Fuzz(func(t *testing.T, src []byte) {
		if src = bytes.Clone(src); len(src) >= HeaderSize {
			le.PutUint64(src[headerSumAt:], headerSum(src))
		}
		header, err := ParseHeader(src)
		if err != nil {
			return
		}
		again := make([]byte, HeaderSize, LongHeaderSize)
		if header.Log.Start > 0 {
			again = again[:LongHeaderSize]
		}
		if header.Put(again); !bytes.HasPrefix(src, again) || header.Log.Length > MaxLog || header.Root.Length > MaxRecord {
			t.Errorf("accepted %x as %+v", src, header)
		}
	})
}

func FuzzFrame(f *testing.F) {
	seed := make([]byte, FrameSize+5)
	Place(seed, Seal(seed, Frame{Kind: Stored, ChunkShift: 17, PlainSize: 5, Number: 3}), 72)
	f.Add(seed, int64(72))
	f.Fuzz(func(t *testing.T, src []byte, offset int64) {
		frame, ref, err := ParseFrame(src, offset)
		if err != nil {
			return
		}
		if frame.Length > MaxRecord || frame.PlainSize > 1<<MaxChunkShift || frame.Number<<frame.ChunkShift < 0 {
			t.Errorf("accepted %+v", frame)
		}
		if _, err := Verify(src, ref, frame.Number, frame.ChunkShift); err != nil {
			return
		}
		ref.Offset++
		if _, err := Verify(src, ref, frame.Number, frame.ChunkShift); err == nil {
			t.Error("a record verifies at two offsets")
		}
	})
}

func FuzzPage(f *testing.F) {
	f.Add(AppendPage(nil, &[Fanout]Ref{3: sampleRef}), uint8(0))
	f.Fuzz(func(t *testing.T, payload []byte, level uint8) {
		var refs [Fanout]Ref
		if ParsePage(&refs, payload, 1+int(level%MaxDepth)) != nil {
			return
		}
		if again := AppendPage(nil, &refs); !bytes.HasPrefix(payload, again) {
			t.Errorf("%x came back as %x", payload, again)
		}
		for _, ref := range refs {
			if ref.Length > MaxRecord || !ref.IsHole() && ref.Offset < HeaderSize || ref.End() < 0 {
				t.Errorf("accepted %+v", ref)
			}
		}
	})
}

func FuzzChange(f *testing.F) {
	seed, _ := AppendChange(AppendLink(nil, 7), 128, Change{Offset: 5, Data: []byte("line"), Generation: 9, Last: true})
	f.Add(seed, int64(128))
	f.Fuzz(func(t *testing.T, src []byte, at int64) {
		if c, _ := ParseChange(src, at); len(c.Data) > 0 {
			src = bytes.Clone(src)
			end := LinkSize + changeDataAt + len(c.Data)
			le.PutUint64(src[end:], changeSum(src[:end], at))
		}
		c, err := ParseChange(src, at)
		if err != nil {
			return
		}
		if again, _ := AppendChange(bytes.Clone(src[:LinkSize]), at, c); !bytes.HasPrefix(src, again) || c.Offset < 0 || c.End() > MaxSize {
			t.Errorf("accepted %x as %+v", src, c)
		}
		if _, err := ParseChange(src, at+1); err == nil {
			t.Error("a change verifies at two offsets")
		}
	})
}

func FuzzCard(f *testing.F) {
	trailer := newTrailer(100_000, 20, 7)
	seed := make(Card, trailer.CardSize())
	trailer.Label(seed, trailer.CardAt(0, 0))
	f.Add([]byte(seed), trailer.End())
	f.Fuzz(func(t *testing.T, src []byte, end int64) {
		if src = bytes.Clone(src); len(src) >= LabelSize {
			le.PutUint64(src[len(src)-8:], xxh3.Hash(src[:len(src)-8])^uint64(end-int64(len(src))))
		}
		got, err := ParseCard(src, end)
		if err != nil {
			return
		}
		if got.Rows() > maxRows || got.DataRows < 1 || got.ParityRows < 1 || got.Covered >= end || got.End() > 2*got.Covered+4*CellSize {
			t.Errorf("accepted %+v", got)
		}
		if _, err := ParseCard(src, end+1); err == nil {
			t.Error("a card verifies at two offsets")
		}
	})
}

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
	f.Fuzz(func(t *testing.T, src []byte) {
		if src = bytes.Clone(src); len(src) >= HeaderSize {
			le.PutUint64(src[headerSumAt:], xxh3.Hash(src[:headerSumAt]))
		}
		header, err := ParseHeader(src)
		if err != nil {
			return
		}
		again := make([]byte, HeaderSize)
		if header.Put(again); !bytes.Equal(again, src[:HeaderSize]) || header.Root.Length > MaxRecord {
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

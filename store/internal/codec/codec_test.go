package codec

import (
	"bytes"
	"testing"

	"lz78fs/store/internal/format"
)

func FuzzCoder(f *testing.F) {
	for kind := range uint8(5) {
		f.Add(bytes.Repeat([]byte("abracadabra"), 500), kind)
		f.Add([]byte{1}, kind)
	}
	var coder Coder
	f.Fuzz(func(t *testing.T, plain []byte, want uint8) {
		if len(plain) == 0 {
			return
		}
		payload, back := make([]byte, len(plain)), make([]byte, len(plain))
		_ = coder.Decode(back, plain, format.Stored+format.Kind(want%5)) // as a hostile payload
		kind, length := coder.Encode(payload, plain, Choice{format.Stored + format.Kind(want%5), 3})
		if err := coder.Decode(back, payload[:length], kind); err != nil || !bytes.Equal(back, plain) {
			t.Errorf("kind %d does not round-trip: %v", kind, err)
		}
	})
}

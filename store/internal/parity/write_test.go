package parity

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"testing"

	"lz78fs/store/internal/format"
)

// A trailer's shape is not stored, so stored blobs rest on these sums. They are of blobs too large to keep as fixtures.
func TestTrailersAreAsVersionTwoWroteThem(t *testing.T) {
	shapes, trailers := sha256.New(), sha256.New()
	for parity := uint8(format.MinParity); parity <= format.MaxParity; parity += 4 {
		for end := int64(format.LongHeaderSize); end < 1<<45; end += end / 7 {
			trailer := format.Header{Version: format.SealVersion, End: end, Parity: parity}.Trailer()
			_, _ = fmt.Fprintln(shapes, trailer.DataRows, trailer.ParityRows, trailer.Columns, trailer.Tables, trailer.ParityStart(), trailer.End())
		}
	}
	var data []byte
	for line := 0; len(data) < 3_000_000; line++ {
		data = fmt.Appendln(data, line*line)
	}
	for _, parity := range []uint8{format.MinParity, 20, format.MaxParity} {
		trailer := format.Header{Version: format.SealVersion, End: int64(len(data)), Parity: parity, Generation: 78}.Trailer()
		written := make([]byte, trailer.End())
		err := Write(t.Context(), trailer, bytes.NewReader(data), func(p []byte, offset int64) error {
			copy(written[offset:], p)
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
		trailers.Write(written)
	}
	if got := fmt.Sprintf("%.8x %.8x", shapes.Sum(nil), trailers.Sum(nil)); got != "5402296f6cb3be57 ed76b00e9a5a137e" {
		t.Errorf("the sums of the shapes and the trailers are %s", got)
	}
}

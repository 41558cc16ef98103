package store

import (
	"errors"
	"io"
	"os"
)

// Extract writes the plain content of a blob to w.
func Extract(w io.Writer, blob *os.File) error { return ExtractWith(w, blob, FileOptions{}) }

// ExtractWith is Extract for a caller that wants to hear of healed damage.
func ExtractWith(w io.Writer, blob *os.File, options FileOptions) error {
	s := New(Config{CacheSize: 32 << 20})
	defer s.Close()
	f, err := s.Open(Descriptor(blob.Fd()), options)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(struct{ io.Writer }{w}, io.NewSectionReader(f.NewReader(), 0, f.Size()), make([]byte, MaxChunkSize))
	return errors.Join(err, f.Close())
}

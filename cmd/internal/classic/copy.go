package classic

import "io"

// bufferBytes makes system calls rare, and still fits in a core's cache.
const bufferBytes = 128 << 10

// A WriterFunc is a function that serves as an [io.Writer].
type WriterFunc func(p []byte) (int, error)

func (f WriterFunc) Write(p []byte) (int, error) { return f(p) }

// Copy passes all of src to write, and returns its length.
func Copy(write WriterFunc, src io.Reader) (int64, error) {
	return io.CopyBuffer(write, src, make([]byte, bufferBytes))
}

package tree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

const (
	transferSize = store.MaxChunkSize
	// blockSize is the usual unit of disk space, and so of a plain file's holes.
	blockSize = 4096
)

var buffers = sync.Pool{New: func() any { return new([transferSize]byte) }}

// content is what a file holds for its user.
type content interface {
	io.ReaderAt
	Size() int64
	// NextData returns the size if only holes follow.
	NextData(from int64) (int64, bool, error)
	Close() error
}

// view says how a file's bytes are to be taken.
type view func(j *job, f *handle) (content, error)

type plainContent struct {
	*handle
	size int64
}

func asPlain(_ *job, f *handle) (content, error) {
	var st unix.Stat_t
	err := f.Stat(&st)
	plain := plainContent{f, st.Size}
	if st.Blocks*512 >= st.Size {
		return denseContent{plain}, err
	}
	return plain, err
}

// denseContent is a file with disk space for all its bytes. It is not asked for holes: if the
// filesystem named a false one, the copy and the comparison would both skip it.
type denseContent struct{ plainContent }

func (d denseContent) NextData(from int64) (int64, bool, error) {
	return min(from, d.size), from < d.size, nil
}

func (p plainContent) Size() int64  { return p.size }
func (p plainContent) Close() error { return nil }

func (p plainContent) NextData(from int64) (int64, bool, error) {
	offset, err := unix.Seek(p.Descriptor(), from, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		offset = p.size
	case err != nil:
		offset = from // where holes cannot be found, all is data
	}
	return min(offset, p.size), offset < p.size, nil
}

type blobContent struct {
	*store.File
	reader *store.Reader
}

func asBlob(j *job, f *handle) (content, error) {
	file, err := j.store.Open(f, store.FileOptions{OnHealed: j.noteHealed(f)})
	if err != nil {
		return nil, err
	}
	return blobContent{file, file.NewReader()}, nil
}

// noteHealed tells of the first damage in f that parity makes up for.
func (j *job) noteHealed(f *handle) func(*store.DamageError) {
	var once sync.Once
	return func(damage *store.DamageError) {
		once.Do(func() { j.observer.Noted(f.shown, "read by its parity, though "+damage.Error()) })
	}
}

func (b blobContent) ReadAt(p []byte, offset int64) (int, error) { return b.reader.ReadAt(p, offset) }

// eachPiece reads the ranges where any of the contents, all of one size, has
// data. Progress goes from one fraction of the meter to the other.
func (j *job) eachPiece(m *meter, from, to float64, contents []content, use func(offset int64, pieces [][]byte) error) error {
	pieces := make([][]byte, len(contents))
	for i := range pieces {
		buffer := buffers.Get().(*[transferSize]byte)
		defer buffers.Put(buffer)
		pieces[i] = buffer[:]
	}
	size := contents[0].Size()
	for offset := int64(0); offset < size; offset += transferSize {
		next := size
		for _, c := range contents {
			data, _, err := c.NextData(offset)
			if err = errors.Join(err, j.ctx.Err()); err != nil {
				return err
			}
			next = min(next, data)
		}
		if next == size {
			break
		}
		offset = next - next%transferSize
		for i, c := range contents {
			pieces[i] = pieces[i][:min(transferSize, size-offset)]
			if _, err := c.ReadAt(pieces[i], offset); errors.Is(err, io.EOF) {
				return errChanged
			} else if err != nil {
				return err
			}
		}
		if err := use(offset, pieces); err != nil {
			return err
		}
		m.reach(from + (to-from)*float64(offset)/float64(size))
	}
	return nil
}

var errDiffers = errors.New("the copy differs from the original")

// compare reads f, taken as how says, against want.
func (j *job) compare(m *meter, want content, f *handle, how view) error {
	got, err := how(j, f)
	if err != nil {
		return fmt.Errorf("%w: %w", errDiffers, err)
	}
	if got.Size() != want.Size() {
		return errors.Join(errDiffers, got.Close())
	}
	err = j.eachPiece(m, 0.7, 1, []content{want, got}, func(_ int64, pieces [][]byte) error {
		if !bytes.Equal(pieces[0], pieces[1]) {
			return errDiffers
		}
		return nil
	})
	return errors.Join(err, got.Close())
}

func (j *job) transfer(m *meter, dst io.WriterAt, src content) error {
	return j.eachPiece(m, 0, 0.7, []content{src}, func(offset int64, pieces [][]byte) error {
		_, err := dst.WriteAt(pieces[0], offset)
		return err
	})
}

// sparseWriter leaves holes for blocks of zeros, in a file that starts empty.
type sparseWriter struct{ file io.WriterAt }

func (w sparseWriter) WriteAt(p []byte, offset int64) (int, error) {
	var zeros [blockSize]byte
	start, end := 0, 0
	flush := func() error {
		_, err := w.file.WriteAt(p[start:end], offset+int64(start))
		return err
	}
	for block := range slices.Chunk(p, blockSize) {
		if bytes.Equal(block, zeros[:len(block)]) {
			if err := flush(); err != nil {
				return start, err
			}
			start = end + len(block)
		}
		end += len(block)
	}
	return len(p), flush()
}

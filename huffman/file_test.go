package huffman

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
)

var testHeader = Header{MagicEarlier, 0o100640}

var longSample = sync.OnceValues(func() (plain, file []byte) {
	plain = sample(1, 4*spanBytes+1234, 256, 3)
	return plain, oracleFile(plain)
})

func writeFile(w io.Writer, counted, plain []byte, pieceLen int) error {
	var counts [256]uint64
	Count(&counts, counted)
	writer, err := NewWriter(w, testHeader, &counts)
	if err != nil {
		return err
	}
	for piece := range slices.Chunk(plain, pieceLen) {
		_, _ = writer.Write(piece) // Close must repeat the error
	}
	return errors.Join(writer.Close(), writer.Close())
}

func readFile(file io.Reader) ([]byte, error) {
	r, err := NewReader(file)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

func readIndexed(file []byte) ([]byte, error) {
	index, err := NewIndex(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return nil, err
	}
	plain := make([]byte, index.Size())
	return plain, index.ReadAt(bytes.NewReader(file), plain, 0)
}

func TestWriterMatchesOracle(t *testing.T) {
	plain, want := longSample()
	for _, pieceLen := range []int{quickOrSoak(31, 3), 4099, len(plain)} {
		var file bytes.Buffer
		if err := writeFile(&file, plain, plain, pieceLen); err != nil || !bytes.Equal(file.Bytes(), want) {
			t.Errorf("pieces of %d differ from the oracle, or %v", pieceLen, err)
		}
	}
}

func TestWriterRefuses(t *testing.T) {
	for _, plain := range []string{"abcabcab", "abcabcabca", "abcXbcabc"} {
		if err := writeFile(io.Discard, []byte("abcabcabc"), []byte(plain), 100); !errors.Is(err, ErrMiscounted) {
			t.Errorf("%q gave %v", plain, err)
		}
	}
	if _, err := NewWriter(io.Discard, Header{Magic: 1}, new([256]uint64)); err == nil {
		t.Error("a wrong magic number was accepted")
	}
	if _, err := NewWriter(io.Discard, testHeader, &[256]uint64{1 << 63, 1 << 63}); err == nil {
		t.Error("counts that overflow were accepted")
	}
}

func TestReader(t *testing.T) {
	plain, file := longSample()
	unreadable := iotest.ErrReader(io.ErrClosedPipe)
	if got, err := readFile(iotest.HalfReader(io.MultiReader(bytes.NewReader(file), unreadable))); err != nil || !bytes.Equal(got, plain) {
		t.Errorf("%d of %d bytes, %v", len(got), len(plain), err)
	}
	if got, err := readFile(io.MultiReader(bytes.NewReader(file[:90000]), unreadable)); !errors.Is(err, io.ErrClosedPipe) || !bytes.HasPrefix(plain, got) {
		t.Errorf("a read error became %v", err)
	}
	plain = sample(2, 500, 256, 0)
	r, err := NewReader(iotest.OneByteReader(bytes.NewReader(append(randomTree(2, 100).file(plain), "ignored"...))))
	if err != nil || r.Header != testHeader {
		t.Fatal(err)
	}
	if err := iotest.TestReader(r, plain); err != nil {
		t.Error(err)
	}
}

func TestFileTruncatedAtEveryByte(t *testing.T) {
	plain := sample(3, quickOrSoak(100, 300), 20, 1)
	file := oracleFile(plain)
	for size := range file {
		got, err := readFile(bytes.NewReader(file[:size]))
		_, indexErr := readIndexed(file[:size])
		if !errors.Is(err, io.ErrUnexpectedEOF) || !errors.Is(indexErr, io.ErrUnexpectedEOF) || !bytes.HasPrefix(plain, got) {
			t.Fatalf("%d of %d bytes gave %v and %v", size, len(file), err, indexErr)
		}
	}
}

func TestIndexRefusesForgedSize(t *testing.T) {
	file := oracleFile(make([]byte, 80))
	for _, size := range []uint64{81, 1 << 62, 1 << 63} {
		binary.LittleEndian.PutUint64(file[plainSizeOffset:], size)
		if _, err := NewIndex(bytes.NewReader(file), int64(len(file))); err == nil {
			t.Errorf("80 bits were taken to hold %d bytes", size)
		}
	}
}

// A meteredFile counts the bytes asked of it, and refuses to be read past its end.
type meteredFile struct {
	data  []byte
	asked atomic.Int64
}

func (f *meteredFile) ReadAt(p []byte, off int64) (int, error) {
	f.asked.Add(int64(len(p)))
	if int(off)+len(p) > len(f.data) {
		return 0, errors.New("read past the end")
	}
	return copy(p, f.data[off:]), nil
}

func TestIndex(t *testing.T) {
	plain, data := longSample()
	file := &meteredFile{data: data}
	index, err := NewIndex(file, int64(len(data)))
	if err != nil || index.Size() != int64(len(plain)) || file.asked.Load() > headerBytes+maxDumpBytes {
		t.Fatalf("NewIndex read %d bytes and gave %v", file.asked.Load(), err)
	}
	check := func(off, size int) {
		got := make([]byte, size)
		if err := index.ReadAt(file, got, int64(off)); err != nil || !bytes.HasPrefix(plain[off:], got) {
			t.Errorf("%d bytes at %d: wrong, or %v", size, off, err)
		}
	}
	var readers sync.WaitGroup
	for span := range 5 {
		readers.Go(func() { check(span*spanBytes, 1234) })
		readers.Go(func() { check(max(0, (4-span)*spanBytes-500), 1000) })
	}
	readers.Wait()
	check(0, len(plain))

	file.asked.Store(0)
	if check(3*spanBytes, 1); file.asked.Load() > int64(len(data))/3 || len(index.known()) != 6 {
		t.Errorf("one byte cost %d, with %d checkpoints", file.asked.Load(), len(index.known()))
	}
	for _, off := range []int64{-1, index.Size(), 1<<63 - 1} {
		if index.ReadAt(file, make([]byte, 1), off) == nil {
			t.Errorf("a read at %d succeeded", off)
		}
	}
	flipped := slices.Clone(data)
	flipped[5000] ^= 1
	for _, changed := range [][]byte{flipped, data[:5000]} {
		if _, ok := errors.AsType[*CorruptError](index.ReadAt(bytes.NewReader(changed), make([]byte, 1), 0)); !ok {
			t.Errorf("a changed file of %d bytes was read", len(changed))
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(oracleFile(nil))
	f.Add(oracleFile(sample(4, 4000, 30, 1)))
	f.Add(randomTree(3, 100).file(sample(5, 50, 256, 0)))
	f.Fuzz(func(t *testing.T, file []byte) {
		streamed, err := readFile(bytes.NewReader(file))
		indexed, indexErr := readIndexed(file)
		_, corrupt := errors.AsType[*CorruptError](err)
		if (err == nil) != (indexErr == nil) || err != nil && !corrupt || err == nil && !bytes.Equal(streamed, indexed) {
			t.Fatalf("the Reader gave %d bytes, %v, and the Index %d, %v", len(streamed), err, len(indexed), indexErr)
		}
	})
}

package lz78

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

var testHeader = Header{MagicLater, 0o100640}

func classicFile(stream []byte) []byte {
	return slices.Concat([]byte("\xac\xba\xad\xba\xa0\x81\x00\x00"), stream)
}

// longSample has ordinary segments around one that is longer than the window.
var longSample = sync.OnceValues(func() (plain, file []byte) {
	plain = slices.Concat(sample(6, 300000, 256, 1), sample(7, windowBytes+500000, 2, 3000), sample(8, 400000, 256, 1))
	return plain, classicFile(oracleEncode(plain))
})

func checkWriter(t fataler, plain []byte, pieceLen int) {
	var file bytes.Buffer
	w, err := NewWriter(&file, testHeader)
	if err != nil {
		t.Fatalf("%v", err)
	}
	for piece := range slices.Chunk(plain, pieceLen) {
		if n, err := w.Write(piece); n != len(piece) || err != nil {
			t.Fatalf("Write gave %d, %v", n, err)
		}
	}
	if err := errors.Join(w.Close(), w.Close()); err != nil || !bytes.Equal(file.Bytes(), classicFile(oracleEncode(plain))) {
		t.Fatalf("%d bytes in pieces of %d differ from the oracle; Close gave %v", len(plain), pieceLen, err)
	}
	if _, err := w.Write([]byte("late")); err == nil {
		t.Fatalf("a write after Close succeeded")
	}
}

func TestWriterMatchesOracle(t *testing.T) {
	checkProperty(t, quickOrSoak(8, 40), func(t *rapid.T) { checkWriter(t, drawPlain(t, 40000), rapid.IntRange(1, 30000).Draw(t, "piece")) })
	checkWriter(t, sample(9, 2000, 2, 40), 1)
	checkWriter(t, sample(9, quickOrSoak(170000, 450000), 256, 1), 1<<20)
}

// readAll takes the first bytes of a file by Read, and the rest by WriteTo.
func readAll(file io.Reader, byRead int64) ([]byte, error) {
	r, err := NewReader(file)
	if err != nil {
		return nil, err
	}
	var plain bytes.Buffer
	if _, err = plain.ReadFrom(io.LimitReader(r, byRead)); err == nil {
		_, err = r.WriteTo(&plain)
	}
	return plain.Bytes(), err
}

// readingWays are all by WriteTo, mixed, and all by Read.
var readingWays = []int64{0, 1000, 1 << 40}

func TestReaderIgnoresWhatFollowsStop(t *testing.T) {
	plain, file := longSample()
	for way, byRead := range append(readingWays, 1<<20) {
		for i, tail := range []io.Reader{
			bytes.NewReader(bytes.Repeat([]byte{0xff}, 3*segmentBytes)),
			iotest.ErrReader(errors.New("unreadable")),
			bytes.NewReader(nil),
		} {
			if quickOrSoak(i != way%3, false) {
				continue
			}
			got, err := readAll(iotest.HalfReader(io.MultiReader(bytes.NewReader(file), tail)), byRead)
			if err != nil || !bytes.Equal(got, plain) {
				t.Errorf("before tail %d, %d by Read: %d of %d bytes, %v", i, byRead, len(got), len(plain), err)
			}
		}
	}
}

// checkFile compares every way of reading a file with the oracle.
func checkFile(t *testing.T, file []byte) {
	t.Helper()
	var want []byte
	var valid bool
	if len(file) >= headerBytes && IsClassic(file) {
		want, valid = oracleDecode(file[headerBytes:])
	}
	agrees := func(err error) bool {
		_, corrupt := errors.AsType[*CorruptError](err)
		return valid && err == nil || !valid && corrupt
	}
	for _, byRead := range []int64{5, 1 << 40} {
		if got, err := readAll(bytes.NewReader(file), byRead); !agrees(err) || !bytes.Equal(got, want) {
			t.Fatalf("a file of %d bytes gave %d, %v; want %d, valid %v", len(file), len(got), err, len(want), valid)
		}
	}
	index, err := NewIndex(bytes.NewReader(file), int64(len(file)))
	if !agrees(err) {
		t.Fatalf("indexing a file of %d bytes gave %v; want valid %v", len(file), err, valid)
	}
	if valid {
		got := make([]byte, index.Size())
		if err := index.ReadAt(bytes.NewReader(file), got, 0); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("the index gave %d bytes, %v; want %d", len(got), err, len(want))
		}
	}
}

func TestFileTruncated(t *testing.T) {
	file := classicFile(oracleEncode([]byte("how much wood would a woodchuck chuck")))
	for size := range len(file) + 1 {
		checkFile(t, file[:size])
	}
	file = classicFile(oracleEncode(sample(10, 170000, 256, 1)))
	for _, past := range quickOrSoak([]int{-1, 0}, []int{-2, -1, 0, 1, 2}) {
		checkFile(t, file[:headerBytes+segmentBytes+past])
	}
}

func TestReaderReportsFaults(t *testing.T) {
	const pairs = 3*segmentPairs + 10
	stream, offset := streamWithBadCode(pairs)
	unreadable := errors.New("unreadable")
	for _, byRead := range readingWays {
		got, err := readAll(bytes.NewReader(classicFile(stream)), byRead)
		if corrupt, ok := errors.AsType[*CorruptError](err); !ok || len(got) != pairs || corrupt.Offset != headerBytes+offset {
			t.Errorf("%d bytes, %v; want %d and a fault at %d", len(got), err, pairs, headerBytes+offset)
		}
		for _, size := range []int{0, 100, segmentBytes} {
			_, err = readAll(io.MultiReader(bytes.NewReader(classicFile(stream[:size])), iotest.ErrReader(unreadable)), byRead)
			if !errors.Is(err, unreadable) {
				t.Errorf("a read error after %d bytes became %v", size, err)
			}
		}
	}
}

// A fullDisk accepts that many bytes.
type fullDisk int

var errFull = errors.New("full")

func (room *fullDisk) Write(p []byte) (int, error) {
	n := min(len(p), int(*room))
	if *room -= fullDisk(n); n < len(p) {
		return n, errFull
	}
	return n, nil
}

func TestWriteErrorsAreReturned(t *testing.T) {
	plain, file := longSample()
	for _, room := range []int{100, 250000, len(file) - 1} {
		r, err := NewReader(bytes.NewReader(file))
		if err != nil || r.Header != testHeader {
			t.Fatal(r, err)
		}
		if n, err := r.WriteTo(new(fullDisk(room))); n != int64(room) || !errors.Is(err, errFull) {
			t.Errorf("WriteTo with room for %d gave %d, %v", room, n, err)
		}
		w, err := NewWriter(new(fullDisk(room)), testHeader)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = w.Write(plain) // Close must repeat the error
		if err := w.Close(); !errors.Is(err, errFull) {
			t.Errorf("Close with room for %d gave %v", room, err)
		}
	}
	if _, err := NewWriter(io.Discard, Header{Magic: 1}); err == nil {
		t.Error("NewWriter accepted a wrong magic number")
	}
}

package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"lz78fs/huffman"
	"lz78fs/lz78"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/space"
)

var errDiskFull = syscall.ENOSPC

// rounds scales a test's length for make soak.
func rounds(quick int) int {
	if os.Getenv("LZ78FS_SOAK") != "" {
		return 25 * quick
	}
	return quick
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 78)) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t testing.TB) *Store {
	s := New(Config{CommitInterval: time.Hour})
	t.Cleanup(s.Close)
	return s
}

// Thousands of tiny stores would spend their time making tables.
var tinyEncoders, tinyDecoders = newScratchPool(3), newScratchPool(8)

// newTinyStore evicts, reuses, punches and compacts within a few kilobytes.
func newTinyStore() *Store {
	s := New(Config{CacheSize: 8 << 10, Workers: 2, CommitInterval: time.Hour})
	s.encoders, s.decoders = tinyEncoders, tinyDecoders
	s.worth = thresholds{sync: 512, punch: 2048, waste: 1024, cheapSurvey: 1024, surveyWindow: 24}
	return s
}

func codecNamed(t testing.TB, name string) Codec {
	t.Helper()
	codec, err := ParseCodec(name)
	must(t, err)
	return codec
}

func randomBytes(random *rand.Rand, length int) []byte {
	data := make([]byte, length)
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	return data
}

func logText(random *rand.Rand, length int) []byte {
	var text []byte
	for len(text) < length {
		text = fmt.Appendf(text, "level=%s request %d took %d ms\n",
			[]string{"info", "warn", "debug"}[random.IntN(3)], random.IntN(1e5), random.IntN(90))
	}
	return text[:length]
}

func classicLZ78(plain []byte) []byte {
	payload := make([]byte, lz78.MaxEncodedLen(len(plain)))
	n, _ := new(lz78.Encoder).Encode(payload, plain)
	return append([]byte{0xEF, 0xBE, 0xAD, 0x8B, 0xA4, 0x81, 0, 0}, payload[:n]...)
}

func classicHuffman(plain []byte) []byte {
	block := make([]byte, 2*len(plain)+1024)
	n, _ := new(huffman.Encoder).Encode(block, plain)
	file := []byte{0xAD, 0xBB, 0xEF, 0xBE, 0xA4, 0x81, block[0], block[1]}
	for i := range 8 {
		file = append(file, byte(uint64(len(plain))>>(8*i)))
	}
	return append(file, block[2:n]...)
}

func write(t testing.TB, f *File, data []byte, offset int64) {
	t.Helper()
	_, err := f.WriteAt(data, offset)
	must(t, err)
}

// blobOf stores plain in a new blob.
func blobOf(t testing.TB, s *Store, plain []byte, policy Policy) *simDisk {
	t.Helper()
	disk := newSimDisk(nil)
	f := s.Create(disk, FileOptions{}, policy)
	write(t, f, plain, 0)
	must(t, f.Close())
	return disk
}

func openForWriting(t testing.TB, s *Store, b Backing, policy Policy) *File {
	t.Helper()
	f, err := s.Open(b, FileOptions{OnError: func(err error) { t.Errorf("reported: %v", err) }})
	must(t, err)
	must(t, f.BeginWrite(policy))
	return f
}

func contentOf(f *File) ([]byte, error) {
	content := make([]byte, f.Size())
	_, err := f.NewReader().ReadAt(content, 0)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return content, err
}

// plainOf decodes the content of a backing file.
func plainOf(s *Store, stored []byte) ([]byte, error) {
	f, err := s.Open(&simDisk{data: stored}, FileOptions{})
	if err != nil {
		return nil, err
	}
	content, err := contentOf(f)
	return content, errors.Join(err, f.Close())
}

func wantPlain(t testing.TB, s *Store, disk *simDisk, want []byte) {
	t.Helper()
	got, err := plainOf(s, disk.content())
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("the blob holds %d bytes that differ from the %d written", len(got), len(want))
	}
}

// checkStructure verifies that a blob's records are apart from each other and
// from the space that f may reuse, and that the header's totals are right.
func checkStructure(f *File, stored []byte) error {
	disk := &simDisk{data: stored}
	info, err := Probe(disk)
	if err != nil || !info.isBlob {
		return err
	}
	f.mu.Lock()
	extents := f.space.FreeExtents(0)
	f.mu.Unlock()
	live := int64(0)
	for e := range info.entries(disk, 0) {
		switch {
		case e.Err != nil:
			return e.Err
		case e.Ref.End() > info.header.End:
			return fmt.Errorf("%+v reaches past the header's end %d", e, info.header.End)
		case e.First<<info.header.ChunkShift >= info.Size():
			return fmt.Errorf("%+v lies past the size %d", e, info.Size())
		}
		extents = append(extents, extentOf(e.Ref))
		live += int64(e.Ref.Length)
	}
	slices.SortFunc(extents, func(a, b space.Extent) int { return cmp.Compare(a.Start, b.Start) })
	end := int64(format.HeaderSize)
	for _, e := range extents {
		if e.Start < end {
			return fmt.Errorf("%v overlaps what ends at %d", e, end)
		}
		end = e.End
	}
	if live != info.header.Live || info.header.End > int64(len(stored)) {
		return fmt.Errorf("%+v, but %d bytes are live and the length is %d", info.header, live, len(stored))
	}
	return nil
}

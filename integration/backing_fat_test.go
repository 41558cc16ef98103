//go:build backing

package integration

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"

	"lz78fs/store"
)

// fatFile is the one file of a FAT32 image, which lies in one piece after the top
// directory. An emulated machine would take many minutes to write 4 GiB, so the host
// does, and leaves the zeros as holes of the image.
type fatFile struct {
	store.Descriptor
	// Offsets in the image, of the allocation tables, the directory entry and the content.
	tables       []int64
	entry, start int64
	clusterSize  int64

	mu   sync.Mutex
	size int64
}

// The top directory has cluster 2.
const firstCluster = 3

func openFATFile(t *testing.T, image *os.File) *fatFile {
	boot, le := make([]byte, 512), binary.LittleEndian
	_, err := image.ReadAt(boot, 0)
	must(t, err)
	sector := int64(le.Uint16(boot[11:]))
	f := &fatFile{Descriptor: store.Descriptor(image.Fd()), clusterSize: sector * int64(boot[13]), entry: sector * int64(le.Uint16(boot[14:]))}
	for range boot[16] {
		f.tables, f.entry = append(f.tables, f.entry), f.entry+sector*int64(le.Uint32(boot[36:]))
	}
	_, err = image.ReadAt(boot[:32], f.entry)
	must(t, err)
	f.start, f.size = f.entry+f.clusterSize, int64(le.Uint32(boot[28:]))
	return f
}

func (f *fatFile) resize(to func(size int64) int64) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size = to(f.size)
	return f.size
}

func (f *fatFile) Size() (int64, error) { return f.resize(func(size int64) int64 { return size }), nil }

func (f *fatFile) Truncate(size int64) error {
	f.resize(func(int64) int64 { return size })
	return nil
}

func (f *fatFile) Sync(bool) error    { return nil }
func (f *fatFile) Punch(int64, int64) {}
func (f *fatFile) StartWriteback()    {}

func (f *fatFile) ReadAt(p []byte, offset int64) (int, error) {
	return f.Descriptor.ReadAt(p, f.start+offset)
}

func (f *fatFile) WriteAt(p []byte, offset int64) (int, error) {
	var zeros [4096]byte
	for block := range slices.Chunk(p, len(zeros)) {
		if !bytes.Equal(block, zeros[:len(block)]) {
			if _, err := f.Descriptor.WriteAt(block, f.start+offset); err != nil {
				return 0, err
			}
		}
		offset += int64(len(block))
	}
	f.resize(func(size int64) int64 { return max(size, offset) })
	return len(p), nil
}

// enter writes the file's chain of clusters and its directory entry.
func (f *fatFile) enter() (err error) {
	le := binary.LittleEndian
	var chain []byte
	for next := range (f.size - 1) / f.clusterSize {
		chain = le.AppendUint32(chain, uint32(firstCluster+1+next))
	}
	for _, table := range f.tables {
		_, tableErr := f.Descriptor.WriteAt(le.AppendUint32(chain, 0x0fffffff), table+4*firstCluster)
		err = errors.Join(err, tableErr)
	}
	entry := append([]byte("BIG        "), make([]byte, 15)...)
	_, entryErr := f.Descriptor.WriteAt(le.AppendUint32(le.AppendUint16(entry, firstCluster), uint32(f.size)), f.entry)
	return errors.Join(err, entryErr)
}

func TestBackingBlobOutgrowsFAT(t *testing.T) {
	t.Parallel()
	const chunks, chunkSize = 4093, 1 << 20
	m := newMachine(t)
	onHost(t, "truncate", "-s", "5G", m.path("image"))
	onHost(t, "mkfs.vfat", "-F", "32", "-s", "64", m.path("image"))
	image, err := os.OpenFile(m.path("image"), os.O_RDWR, 0)
	must(t, err)
	defer func() { must(t, image.Close()) }()
	blobs := store.New(store.Config{})
	defer blobs.Close()
	none, err := store.ParseCodec("none")
	must(t, err)

	backing, chunk := openFATFile(t, image), make([]byte, chunkSize)
	file := blobs.Create(backing, store.FileOptions{}, store.Policy{Codec: none, ChunkSize: chunkSize})
	for number := range int64(chunks) {
		binary.LittleEndian.PutUint64(chunk, uint64(number+1))
		_, err := file.WriteAt(chunk, number*chunkSize)
		must(t, err)
	}
	must(t, errors.Join(file.Close(), backing.enter()))

	m.boot("format=raw,file=" + m.path("image"))
	m.sh(fmt.Sprint(`. "$KIT/power.sh"; outgrow_fat `, chunks))
	m.stop()

	file, err = blobs.Open(openFATFile(t, image), store.FileOptions{})
	must(t, err)
	defer func() { must(t, file.Close()) }()
	reader, got := file.NewReader(), make([]byte, chunkSize)
	for number := range int64(chunks) {
		binary.LittleEndian.PutUint64(chunk, uint64(number+1))
		if _, err := reader.ReadAt(got, number*chunkSize); err != nil || !bytes.Equal(got, chunk) {
			t.Fatalf("chunk %d is lost: %v", number, err)
		}
	}
}

package catalogue

import (
	"errors"
	"io"

	"github.com/zeebo/xxh3"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

const pageCodec = "lz78:9"

// newFile writes copy a of a catalogue file, which it makes at the first write.
type newFile struct {
	dir    backing.File
	store  *store.Store
	number uint64

	file  backing.File
	blob  *store.File
	plain xxh3.Hasher
}

func (f *newFile) name() string { return pageFileName(f.number, sideA) }

func (f *newFile) Write(p []byte) (int, error) {
	if !f.file.IsOpen() {
		codec, err := store.ParseCodec(pageCodec)
		if err != nil {
			return 0, err
		}
		if f.file, err = createFile(f.dir, f.name()); err != nil {
			return 0, named(f.name(), err)
		}
		f.blob = f.store.Create(f.file, store.FileOptions{}, store.Policy{Codec: codec})
	}
	_, _ = f.plain.Write(p) // it cannot fail
	n, err := f.blob.Append(p)
	return n, named(f.name(), err)
}

// finish syncs the file, and reads it back from the disk.
func (f *newFile) finish() (info fileInfo, err error) {
	size := f.blob.Size()
	info = fileInfo{number: f.number, plain: size, live: size}
	err = errors.Join(f.blob.Sync(false), f.blob.Close())
	if f.blob = nil; err == nil {
		err = f.file.Sync(true) // closing may have tidied the blob
	}
	if err == nil {
		err = f.readBack(&info)
	}
	return info, named(f.name(), err)
}

func (f *newFile) readBack(info *fileInfo) (err error) {
	f.file.DropCache()
	if info.checksum, info.stored, err = checksumOf(io.NewSectionReader(f.file, 0, 1<<48)); err != nil {
		return err
	}
	if f.blob, err = f.store.Open(f.file, store.FileOptions{}); err != nil {
		return err
	}
	checksum, _, err := checksumOf(io.NewSectionReader(f.blob.NewReader(), 0, info.plain))
	if err == nil && checksum != f.plain.Sum64() {
		return damaged("it does not read back as it was written")
	}
	return err
}

func (f *newFile) close() {
	if f.blob != nil {
		_ = f.blob.Close() // it was only read, or is given up
	}
	f.file.Close()
}

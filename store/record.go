package store

import (
	"bytes"
	"errors"

	"github.com/zeebo/xxh3"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/space"
)

// atomicWrite is the most that a killed process writes whole or not at all: one page.
const atomicWrite = 4096

// zeros is never written to.
var zeros [MaxChunkSize]byte

func isZero(chunk []byte) bool { return bytes.Equal(chunk, zeros[:len(chunk)]) }

func extentOf(ref format.Ref) space.Extent { return space.Extent{Start: ref.Offset, End: ref.End()} }

// storeChunk encodes a chunk into free space and enters it in the index. The
// header does not lead to it until the next commit.
func (f *File) storeChunk(number int64, plain []byte) error {
	if isZero(plain) {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.index.Set(number, format.Ref{})
	}
	s := f.store.encoders.get()
	defer f.store.encoders.put(s)
	buffer := s.bytes(format.HeaderSize + format.FrameSize + len(plain))
	record, codec := buffer[format.HeaderSize:], f.policy.Codec
	sum := xxh3.Hash(plain) // first, as it draws the chunk into this core's cache fastest
	kind, length := s.Encode(record[format.FrameSize:], plain, codec.wanted(), codec.level)
	record = record[:format.FrameSize+length]
	ref := f.seal(record, format.Frame{Kind: kind, Number: number, PlainSize: len(plain), PlainSum: sum})
	f.store.encoded.Add(int64(len(plain)))

	f.mu.Lock()
	if !f.onDisk.isBlob {
		defer f.mu.Unlock()
		return f.writeFirstRecord(buffer[:format.HeaderSize+len(record)], ref, number)
	}
	offset := f.space.Allocate(int64(len(record)))
	f.mu.Unlock()
	return f.writeChunkRecord(record, format.Place(record, ref, offset), number)
}

func (f *File) seal(record []byte, frame format.Frame) format.Ref {
	frame.ChunkShift, frame.Generation = f.chunkShift, f.generation.Add(1)
	return format.Seal(record, frame)
}

// writeChunkRecord writes a record whose space is allocated, and enters it in the index.
func (f *File) writeChunkRecord(record []byte, ref format.Ref, number int64) error {
	err := writeFull(f.backing, record, ref.Offset)
	f.mu.Lock()
	err = f.enter(ref, number, err)
	f.mu.Unlock()
	f.keepDiskBusy()
	return err
}

// enter ends the write of a chunk's record, which failed if err is set.
func (f *File) enter(ref format.Ref, number int64, err error) error {
	if err == nil {
		err = f.index.Set(number, ref)
	}
	if err != nil {
		f.space.Release(extentOf(ref))
		return err
	}
	f.written += int64(ref.Length)
	return nil
}

// writeFirstRecord gives an empty backing file its header and first record in
// one write, so that a killed daemon leaves a file that opens. The header is
// that of an empty file, unless this write can be the whole commit.
func (f *File) writeFirstRecord(buffer []byte, ref format.Ref, number int64) error {
	ref = format.Place(buffer[format.HeaderSize:], ref, format.HeaderSize)
	header := f.emptyHeader()
	whole := f.soleChunk && number == 0 && len(buffer) <= atomicWrite
	if whole {
		header.Size, header.Root, header.Live, header.End = f.Size(), ref, int64(ref.Length), ref.End()
	}
	header.Put(buffer)
	err := writeFull(f.backing, buffer, 0)
	if err == nil && !whole && f.store.config.Shared {
		err = f.backing.Flush()
	}
	if err != nil {
		return errors.Join(err, f.backing.Truncate(0))
	}
	f.onDisk = Info{header: header, isBlob: true}
	f.space.Claim(extentOf(ref))
	if whole {
		f.space.HeaderStarted()
	}
	return f.enter(ref, number, nil)
}

func (f *File) emptyHeader() format.Header {
	return format.Header{ChunkShift: f.chunkShift, Generation: f.generation.Add(1), End: format.HeaderSize}
}

// pageStorage keeps a file's index pages in its blob. The index calls it under File.mu.
type pageStorage struct {
	records
	file *File
}

// WritePage implements index.Storage.
func (p pageStorage) WritePage(refs *index.Refs, at index.Place) (format.Ref, error) {
	f := p.file
	record := format.AppendPage(make([]byte, format.FrameSize, format.MaxPageRecord), refs)
	ref := f.seal(record, format.Frame{Kind: format.PageKind(at.Level), Number: at.First})
	ref = format.Place(record, ref, f.space.Allocate(int64(len(record))))
	if err := writeFull(f.backing, record, ref.Offset); err != nil {
		f.space.Release(extentOf(ref))
		return format.Ref{}, err
	}
	return ref, nil
}

// Release implements index.Storage.
func (p pageStorage) Release(ref format.Ref) { p.file.space.Release(extentOf(ref)) }

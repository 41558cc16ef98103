package blob

import (
	"errors"
	"io"

	"github.com/zeebo/xxh3"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/snapshot"
	"lz78fs/store/internal/space"
)

// atomicWrite is the most that a killed process writes whole or not at all: one page.
const atomicWrite = 4096

// Put encodes a chunk into free space and enters it in the index. The header
// does not lead to it until the next commit. If that commit is under way and
// has no other chunk, soleSize is its plain size, and otherwise 0.
func (b *Blob) Put(number int64, plain []byte, want codec.Choice, soleSize int64) error {
	buffer := codec.NewBuffer()
	defer buffer.Free()
	record := buffer.Sized(format.FrameSize + len(plain))
	frame := format.Frame{Number: number, PlainSize: len(plain), Recipe: want.Recipe()}
	frame.PlainSum = xxh3.Hash(plain) // first, as it draws the chunk into this core's cache fastest
	frame.Kind, frame.Length = b.Encoders.Encode(record[format.FrameSize:], plain, want)
	record = record[:format.FrameSize+frame.Length]
	return b.add(record, frame, soleSize)
}

// PutRaw is Put for a chunk from a blob of the same chunk size.
func (b *Blob) PutRaw(number int64, raw Raw) error {
	raw.Number = number
	return b.add(raw.record, raw.Frame, 0)
}

// Clear turns the chunks in [from, to) into holes, all or none.
func (b *Blob) Clear(from, to int64) error {
	b.mu.Lock()
	defer b.unlock()
	err := b.index.Clear(from, to)
	if err == nil {
		b.supersede(from, to)
		b.spillIfShort()
	}
	return err
}

func (b *Blob) frame(record []byte, frame format.Frame) format.Ref {
	frame.ChunkShift, frame.Generation = b.records.ChunkShift, b.generation.Add(1)
	return format.Seal(record, frame)
}

// add frames a chunk, finds room for it, writes it there, and enters it in the index.
func (b *Blob) add(record []byte, frame format.Frame, soleSize int64) error {
	ref, number := b.frame(record, frame), frame.Number
	b.mu.Lock()
	defer b.unlock()
	if !b.hasChunks {
		b.recipe, b.hasChunks = frame.Recipe, true
	} else if b.recipe != frame.Recipe {
		b.recipe = 0
	}
	if b.version = max(b.version, ref.Kind.Version()); b.isEmptyOnDisk() {
		return b.addFirst(record, ref, number, soleSize)
	}
	defer b.spillIfShort()
	return b.addAt(record, ref, number, b.space.Allocate(int64(len(record))))
}

// addAt takes space that is allocated, and releases mu while it writes.
func (b *Blob) addAt(record []byte, ref format.Ref, number, offset int64) error {
	ref = format.Place(record, ref, offset)
	unsynced, length := b.unsynced, int64(len(record))
	b.written, b.unsynced = b.written+length, unsynced+length
	b.unlock()
	err := b.write(record, offset)
	b.keepDiskBusy(unsynced, unsynced+length)
	b.mu.Lock()
	return b.enter(ref, number, err)
}

// addFirst gives an empty backing file its header and first record in one
// write, so that a killed daemon leaves a file that opens. The header is that
// of an empty file, unless this write can be the whole commit.
func (b *Blob) addFirst(record []byte, ref format.Ref, number, soleSize int64) error {
	if soleSize > 0 && !b.growing {
		b.roomy, b.space = false, space.New(0, format.HeaderSize, 0)
	}
	ref = format.Place(record, ref, b.floor())
	header, whole := b.emptyHeader(), soleSize > 0 && number == 0 && ref.End() <= atomicWrite
	if whole {
		header.Size, header.Root, header.Live, header.End = soleSize, ref, int64(ref.Length), ref.End()
		header.Recipe = b.commonRecipe()
	}
	buffer := append(make([]byte, ref.Offset, ref.End()), record...)
	header.Put(buffer)
	err := b.write(buffer, 0)
	if err == nil && !whole && b.Shared {
		err = b.disk.Flush()
	}
	if err != nil {
		return errors.Join(err, b.disk.Truncate(0))
	}
	b.onDisk = snapshot.Of(header)
	if b.space.Claim(space.Of(ref)); whole {
		b.space.HeaderStarted()
	}
	return b.enter(ref, number, nil)
}

// enter ends the write of a chunk's record, which failed if err is set.
func (b *Blob) enter(ref format.Ref, number int64, err error) error {
	if err == nil {
		err = b.index.Set(number, ref)
	}
	if err != nil {
		b.space.Release(space.Of(ref))
	} else {
		b.supersede(number, number+1)
	}
	return err
}

func (b *Blob) write(p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := b.disk.WriteAt(p, offset)
		if err != nil {
			return err
		}
		if n == 0 {
			return io.ErrShortWrite
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

// pageStorage is a Blob as its index sees it, under mu.
type pageStorage Blob

func (p *pageStorage) WritePage(refs *index.Refs, at index.Place) (format.Ref, error) {
	b := (*Blob)(p)
	record := format.AppendPage(make([]byte, format.FrameSize, format.MaxPageRecord), refs)
	ref := b.frame(record, format.Frame{Kind: format.PageKind(at.Level), Number: at.First})
	ref = format.Place(record, ref, b.space.Allocate(int64(len(record))))
	if err := b.write(record, ref.Offset); err != nil {
		p.Release(ref)
		return format.Ref{}, err
	}
	return ref, nil
}

func (p *pageStorage) Release(ref format.Ref) { p.space.Release(space.Of(ref)) }

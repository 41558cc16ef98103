package store

import (
	"errors"
	"io"
	"time"

	"lz78fs/huffman"
	"lz78fs/lz78"
	"lz78fs/store/internal/format"
)

// classicChunkShift sizes the pieces in which a classic file is cached: near
// what one LZ78 segment of text stands for.
const classicChunkShift = 18

// classicIndex gives random access to a classic file.
type classicIndex interface {
	Size() int64
	ReadAt(r io.ReaderAt, dst []byte, offset int64) error
}

// Info is what the start of a backing file says. The zero value is a file of zero length.
type Info struct {
	header  format.Header // for a classic file, only Size and ChunkShift
	isBlob  bool
	classic classicIndex
	codec   format.Kind // of a classic file
}

// Size is the plain size.
func (i Info) Size() int64 { return i.header.Size }

// IsClassic reports whether the file is one that the classic encode writes.
func (i Info) IsClassic() bool { return i.classic != nil }

// IsBlob reports whether head, the first 8 bytes of a file or more, starts a blob.
func IsBlob(head []byte) bool { return format.HasMagic(head) }

// LooksEncoded reports whether head starts a blob or a classic file.
func LooksEncoded(head []byte) bool { return IsBlob(head) || isClassic(head) }

func isClassic(head []byte) bool { return lz78.IsClassic(head) || huffman.IsClassic(head) }

// Probe reads a backing file's header. For a classic LZ78 file that takes one
// scan of the whole, which FileOptions.Known saves a later Open.
func Probe(b Backing) (Info, error) { return probe(b, Info{}) }

// probe keeps known's index if the file is still classic: through lz78fs, a
// classic file can only turn into a blob.
func probe(b Backing, known Info) (info Info, err error) {
	// A read that overlaps another process's header write may see half of each.
	for attempt := range 3 {
		if info, err = probeOnce(b, known); !isDamage(err) {
			break
		}
		time.Sleep(time.Duration(attempt) * time.Millisecond)
	}
	return info, err
}

func probeOnce(b Backing, known Info) (Info, error) {
	head, err := readHead(b)
	switch {
	case err != nil || len(head) == 0:
		return Info{}, err
	case isClassic(head) && known.IsClassic():
		return known, nil
	case isClassic(head):
		return probeClassic(b, head)
	}
	header, err := format.ParseHeader(head)
	_, unknownVersion := errors.AsType[*format.VersionError](err)
	switch {
	case err == nil:
		return Info{header: header, isBlob: true}, nil
	case errors.Is(err, format.ErrNoMagic):
		return Info{}, ErrNotBlob
	case unknownVersion:
		return Info{}, err
	}
	return Info{}, damagedFile(err)
}

func readHead(b Backing) ([]byte, error) {
	head := make([]byte, format.HeaderSize)
	n, err := b.ReadAt(head, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head[:n], err
}

func probeClassic(b Backing, head []byte) (info Info, err error) {
	length, err := b.Size()
	if err != nil {
		return Info{}, err
	}
	if lz78.IsClassic(head) {
		info.codec = format.LZ78
		info.classic, err = lz78.NewIndex(b, length)
	} else {
		info.codec = format.Huffman
		info.classic, err = huffman.NewIndex(b, length)
	}
	if err == nil && info.classic.Size() > format.MaxSize {
		err = errTooLarge
	}
	if err == nil {
		err = stillClassic(b)
	}
	if err != nil {
		return Info{}, damagedFile(err)
	}
	info.header = format.Header{Size: info.classic.Size(), ChunkShift: classicChunkShift}
	return info, nil
}

// stillClassic vouches for bytes just read from a classic file, which has no
// checksum: a conversion reuses its space only after replacing its magic.
func stillClassic(b Backing) error {
	head, err := readHead(b)
	if err == nil && !isClassic(head) {
		return errors.New("the classic file was replaced while it was being read")
	}
	return err
}

func (i Info) readClassic(b Backing, dst []byte, offset int64) error {
	err := i.classic.ReadAt(b, dst, offset)
	if err == nil {
		err = stillClassic(b)
	}
	if err != nil {
		return &DamageError{Offset: offset, Length: int64(len(dst)), Cause: err}
	}
	return nil
}

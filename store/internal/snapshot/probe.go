// Package snapshot reads one commit of a backing file, blob or classic, and
// verifies all that it reads. It keeps no state and cannot write.
package snapshot

import (
	"errors"
	"io"
	"time"

	"lz78fs/huffman"
	"lz78fs/lz78"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/parity"
)

// classicChunkShift sizes the pieces in which a classic file is cached: near
// what one LZ78 segment of text stands for.
const classicChunkShift = 18

// classicIndex gives random access to a classic file.
type classicIndex interface {
	Size() int64
	ReadAt(r io.ReaderAt, dst []byte, offset int64) error
}

// Source is a backing file, as far as reading needs it.
type Source interface {
	io.ReaderAt
	Size() (int64, error)
	// DropCache asks that later reads come from the disk or the server.
	DropCache()
}

// Info is what the start of a backing file says. The zero value is a file of zero length.
type Info struct {
	Header format.Header // for a classic file, only ChunkShift
	// Log and PlainSize count the unmarked changes too.
	Log       format.Log
	PlainSize int64
	IsBlob    bool
	// Roomy says that the header could become a long one.
	Roomy bool
	// HeaderHealed says that the header is damaged, and was rebuilt from parity.
	HeaderHealed bool
	ClassicKind  format.Kind
	classic      classicIndex
}

// Of is the Info of a blob with nothing unmarked.
func Of(header format.Header) Info {
	return Info{Header: header, Log: header.Log, PlainSize: header.Size, IsBlob: true}
}

// Size is the plain size.
func (i Info) Size() int64 { return i.PlainSize }

// Floor is the lowest offset that a blob's records may have.
func (i Info) Floor() int64 {
	if i.Roomy {
		return format.LongHeaderSize
	}
	return format.HeaderSize
}

// IsClassic reports whether the file is one that the classic encode writes.
func (i Info) IsClassic() bool { return i.classic != nil }

// StartsClassic reports whether head starts a classic file.
func StartsClassic(head []byte) bool { return lz78.IsClassic(head) || huffman.IsClassic(head) }

// Probe reads the header, and what is unmarked of the log past known's. It keeps
// known's index if the file is still classic:
// through lz78fs, a classic file can only turn into a blob.
func Probe(b Source, known Info) (info Info, err error) {
	// A read that overlaps another process's header write may see half of each.
	for attempt := range StaleRetries {
		if info, err = probeOnce(b, known); !errors.Is(err, ErrStale) && (!IsDamage(err) || attempt >= 2) {
			break
		}
		time.Sleep(time.Duration(attempt) * time.Millisecond)
	}
	if err == nil || errors.Is(err, ErrStale) || isTransient(err) {
		return info, err
	}
	// A header that only seems to be of a later version can be rebuilt; one that is cannot.
	_, newer := errors.AsType[*format.VersionError](err)
	watched := &Watched{Source: b}
	switch healed, healErr := HealHeader(watched, nil, parity.NearEnd, known); {
	case watched.Err() != nil:
		return Info{}, watched.Err()
	case healErr == nil || isTransient(healErr) || IsDamage(healErr) && !newer:
		return healed, healErr
	}
	return Info{}, err
}

func probeOnce(b Source, known Info) (Info, error) {
	head, err := readHead(b)
	switch {
	case err != nil || len(head) == 0:
		return Info{}, err
	case StartsClassic(head) && known.IsClassic():
		return known, nil
	case StartsClassic(head):
		return probeClassic(b, head)
	}
	header, err := format.ParseHeader(head)
	_, unknownVersion := errors.AsType[*format.VersionError](err)
	switch {
	case err == nil:
		return probeBlob(b, header, format.LeavesRoom(head), known)
	case errors.Is(err, format.ErrNoMagic):
		return Info{}, ErrNotBlob
	case unknownVersion:
		return Info{}, err
	}
	return Info{}, damagedFile(err)
}

func probeBlob(b Source, header format.Header, roomy bool, known Info) (Info, error) {
	info := Of(header)
	if known.Header == header {
		info = known
	}
	if info.Roomy, info.HeaderHealed = roomy, false; header.Opened == 0 {
		return info, nil
	}
	info, err := info.followLog(b)
	if err != nil {
		return Info{}, err
	}
	// Had another process folded the log and used its space again, it would seem to end early.
	head, err := readHead(b)
	if now, parseErr := format.ParseHeader(head); err == nil && (parseErr != nil || now.Generation != header.Generation) {
		return Info{}, ErrStale
	}
	return info, err
}

func readHead(b Source) ([]byte, error) {
	head := make([]byte, format.LongHeaderSize)
	n, err := b.ReadAt(head, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head[:n], err
}

func probeClassic(b Source, head []byte) (info Info, err error) {
	length, err := b.Size()
	if err != nil {
		return Info{}, err
	}
	if lz78.IsClassic(head) {
		info.ClassicKind = format.LZ78
		info.classic, err = lz78.NewIndex(b, length)
	} else {
		info.ClassicKind = format.Huffman
		info.classic, err = huffman.NewIndex(b, length)
	}
	if err == nil && info.classic.Size() > format.MaxSize {
		err = ErrTooLarge
	}
	if err == nil {
		err = stillClassic(b)
	}
	if isTransient(err) {
		return Info{}, err
	} else if err != nil {
		return Info{}, damagedFile(err)
	}
	info.Header.ChunkShift, info.PlainSize = classicChunkShift, info.classic.Size()
	return info, nil
}

// stillClassic vouches for bytes just read from a classic file, which has no
// checksum: a conversion reuses its space only after replacing its magic.
func stillClassic(b Source) error {
	head, err := readHead(b)
	if err == nil && !StartsClassic(head) {
		return errors.New("the classic file was replaced while it was being read")
	}
	return err
}

// ReadPiece decodes one chunk's worth of a classic file into the buffer that room gives.
func (i Info) ReadPiece(b Source, number int64, room func(length int) []byte) error {
	if offset := number << classicChunkShift; offset < i.Size() {
		return i.ReadClassic(b, room(int(min(1<<classicChunkShift, i.Size()-offset))), offset)
	}
	return nil
}

// ReadClassic fills dst from a classic file's plain offset.
func (i Info) ReadClassic(b Source, dst []byte, offset int64) error {
	err := i.classic.ReadAt(b, dst, offset)
	if err == nil {
		err = stillClassic(b)
	}
	if err != nil {
		return &DamageError{Offset: offset, Length: int64(len(dst)), Cause: err}
	}
	return nil
}

package store

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/zeebo/xxh3"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/inspect"
	"lz78fs/store/internal/parity"
	"lz78fs/store/internal/snapshot"
)

type (
	// Description says how a file is stored: its PlainSize, ChunkSize, Waste, ParityBytes and Codecs.
	Description = inspect.Description
	// CodecUse is the Chunks, PlainBytes and StoredBytes of one codec in a file.
	CodecUse = inspect.CodecUse
	// Salvaged says what Salvage wrote: Size, SizeGuessed, and the ranges Gaps and Unconfirmed.
	Salvaged = inspect.Salvaged
	// Range is the Offset and Length of a run of plain bytes.
	Range = inspect.Range
)

// Info is what the start of a backing file says. The zero value is a file of zero length.
type Info struct{ start snapshot.Info }

// Size is the plain size.
func (i Info) Size() int64 { return i.start.Size() }

// IsClassic reports whether the file is one that the classic encode writes.
func (i Info) IsClassic() bool { return i.start.IsClassic() }

// Settled reports whether the header alone vouches for all of the blob.
func (i Info) Settled() bool { return i.start.Header.Opened == 0 }

// Unmarked is the length of the logged changes that were not known to be durable
// when the header was written. Damage to them would pass for a torn write.
func (i Info) Unmarked() int64 { return i.start.Unmarked() }

// Digest is never 0. It differs between two commits of a file whose content differs.
func (i Info) Digest() uint64 {
	start := i.start
	return xxh3.HashString(fmt.Sprint(start.Header.Root, start.Log.Length, start.Log.Sum, start.PlainSize, start.IsBlob)) | 1
}

// IsBlob reports whether head, the first 8 bytes of a file or more, starts a blob.
func IsBlob(head []byte) bool { return format.HasMagic(head) }

// LooksEncoded reports whether head starts a blob or a classic file.
func LooksEncoded(head []byte) bool { return IsBlob(head) || snapshot.StartsClassic(head) }

// Head returns a file's first 8 bytes, or all of a shorter one. For a sealed blob that has lost them, it is what they were.
func Head(b Backing) ([]byte, error) {
	head := make([]byte, format.LongHeaderSize)
	n, err := b.ReadAt(head[:8], 0)
	if !LooksEncoded(head[:n]) {
		watched := &snapshot.Watched{Source: b}
		if healed, err := snapshot.HeaderByTrailer(watched, nil, parity.NearEnd); err == nil {
			healed.Header.Put(head)
			return head[:8], nil
		} else if watched.Err() != nil {
			return nil, watched.Err()
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head[:n], err
}

// Probe reads a backing file's header. For a classic LZ78 file that takes one
// scan of the whole, which FileOptions.Known saves a later Open.
func Probe(b Backing) (Info, error) {
	start, err := snapshot.Probe(b, snapshot.Info{})
	start.Roomy = false // it is no part of what the file holds
	return Info{start}, err
}

// Describe reads a file's header and index, but no chunk. It may run beside a writer.
func Describe(b Backing) (Description, error) { return watching(b, inspect.Describe) }

// HasRecords reports whether a file's first megabytes hold a blob's records,
// which tells a blob that lost its header from a plain file.
func HasRecords(b Backing) (bool, error) { return watching(b, inspect.HasRecords) }

// watching runs a search that reads around faults, and fails if one of them was not damage.
func watching[Result bool | Description | Plan | Salvaged | []DamageError](b Backing, search func(snapshot.Source) (Result, error)) (Result, error) {
	watched := &snapshot.Watched{Source: b}
	result, err := search(watched)
	if watched.Err() != nil {
		return *new(Result), watched.Err()
	}
	return result, err
}

// Check reads and verifies every record of a file, and returns its damaged
// ranges, also those that parity makes up for. It may run beside a writer. progress hears of stored bytes read.
// The error is ErrStale if the writer never let it finish.
func (s *Store) Check(ctx context.Context, b Backing, progress func(stored int64)) ([]DamageError, error) {
	return watching(b, func(b snapshot.Source) ([]DamageError, error) { return s.inspector().Check(ctx, b, progress) })
}

// Salvage writes every intact chunk of a file to dst at its plain offset, even
// if the header or the index is destroyed. It returns ErrNotBlob if it finds no trace of a blob.
func (s *Store) Salvage(ctx context.Context, b Backing, dst io.WriterAt, progress func(stored int64)) (Salvaged, error) {
	return watching(b, func(b snapshot.Source) (Salvaged, error) { return s.inspector().Salvage(ctx, b, dst, progress) })
}

func (s *Store) inspector() inspect.Inspector {
	return inspect.Inspector{Decoders: s.blobs.Decoders, Workers: s.config.Workers}
}

// StoredLength is the length of the record that a chunk of plain would take.
func (s *Store) StoredLength(plain []byte, codec Codec) int {
	if isZero(plain) {
		return 0
	}
	_, length := s.blobs.Encoders.Encode(make([]byte, len(plain)), plain, codec.choice())
	return format.FrameSize + length
}

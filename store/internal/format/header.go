// Package format lays out a blob's bytes: the header, the records that follow
// it, and the index pages inside records. It does no I/O. docs/format.md is
// its specification.
package format

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"
)

const (
	// FirstVersion to LastVersion are the format versions. A blob has the lowest that can hold its records.
	FirstVersion, LastVersion = 1, 2
	// HeaderSize is the length of the header, at offset 0.
	HeaderSize = 72
	// LongHeaderSize is the length of one that leads to a log.
	LongHeaderSize = 128
	// MinChunkShift and MaxChunkShift bound the base-2 logarithm of the chunk size.
	MinChunkShift, MaxChunkShift = 6, 20
	// MaxSize bounds plain sizes and blob offsets, so that their sums cannot overflow.
	MaxSize = 1 << 60
	// MaxDepth levels of index pages cover MaxSize with the smallest chunks.
	MaxDepth = 8

	magic       = "\x89LZ78FS\n"
	headerSumAt = HeaderSize - 8
	hasLog      = 0x80 // in the byte of the depth
	packedShift = 56   // from version 2, the top bytes of Live and End hold other fields
)

var le = binary.LittleEndian

// ErrNoMagic reports bytes that do not start as a blob does.
var ErrNoMagic = errors.New("no blob magic")

// VersionError reports a header of a version that this build cannot read.
type VersionError struct{ Version int }

func (e *VersionError) Error() string {
	return fmt.Sprintf("blob has format version %d and this lz78fs reads versions %d to %d; use a newer lz78fs", e.Version, FirstVersion, LastVersion)
}

// Header is the root of one commit.
type Header struct {
	Version    uint16
	ChunkShift uint8
	Depth      uint8 // levels of index pages; at 0, Root is chunk 0 itself
	Size       int64 // the plain size
	Generation uint64
	Root       Ref
	Live       int64 // bytes in the records that Root leads to
	End        int64 // no such record reaches past this offset
	// Recipe is that of every chunk, or 0 if they differ. Version 1 has none.
	Recipe Recipe
	// Parity is the strength of the seal in quarters of a percent, 0, or SealInDoubt.
	Parity uint8
	// Log ends at its mark: all of it is durable, and Size counts it.
	Log Log
	// Opened is the generation of the change that may follow the mark, or 0 if none may.
	Opened uint64
}

// HasMagic reports whether head starts as a blob does.
func HasMagic(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }

// Put writes the header into the start of dst: LongHeaderSize bytes if it has a log, and otherwise HeaderSize.
func (h Header) Put(dst []byte) {
	copy(dst, magic)
	le.PutUint16(dst[8:], h.Version)
	dst[10], dst[11] = h.ChunkShift, h.Depth
	h.Root.put(dst[12:])
	le.PutUint64(dst[32:], uint64(h.Size))
	le.PutUint64(dst[40:], h.Generation)
	le.PutUint64(dst[48:], uint64(h.Live)|uint64(h.Recipe)<<packedShift)
	le.PutUint64(dst[56:], uint64(h.End)|uint64(h.Parity)<<packedShift)
	if h.Log.Start > 0 {
		dst[11] |= hasLog
		for i, field := range []uint64{uint64(h.Log.Start), uint64(h.Log.Room), uint64(h.Log.Length), h.Log.Sum, uint64(h.Log.First), uint64(h.Log.Limit), h.Opened} {
			le.PutUint64(dst[HeaderSize+8*i:], field)
		}
	}
	le.PutUint64(dst[headerSumAt:], headerSum(dst))
}

func headerSum(header []byte) uint64 {
	if header[11]&hasLog == 0 || len(header) < LongHeaderSize {
		return xxh3.Hash(header[:headerSumAt])
	}
	return xxh3.HashSeed(header[HeaderSize:LongHeaderSize], xxh3.Hash(header[:headerSumAt]))
}

// ParseHeader reads the header at the start of src.
func ParseHeader(src []byte) (Header, error) {
	if !HasMagic(src) {
		return Header{}, ErrNoMagic
	}
	if len(src) < HeaderSize {
		return Header{}, errors.New("the header is cut short")
	}
	version := le.Uint16(src[8:])
	if (version < FirstVersion || version > LastVersion) && !intactAsAKnownVersion(src) {
		return Header{}, &VersionError{Version: int(version)}
	}
	if le.Uint64(src[headerSumAt:]) != headerSum(src) {
		return Header{}, errors.New("the header fails its checksum")
	}
	h := Header{
		Version:    version,
		ChunkShift: src[10],
		Depth:      src[11],
		Root:       parseRef(src[12:]),
		Size:       int64(le.Uint64(src[32:])),
		Generation: le.Uint64(src[40:]),
		Live:       int64(le.Uint64(src[48:])),
		End:        int64(le.Uint64(src[56:])),
	}
	if version >= SealVersion {
		var recipe uint8
		h.Live, recipe = unpack(uint64(h.Live))
		h.End, h.Parity = unpack(uint64(h.End))
		h.Recipe = Recipe(recipe)
	}
	if h.Depth&hasLog != 0 && len(src) >= LongHeaderSize {
		field := func(i int) int64 { return int64(le.Uint64(src[HeaderSize+8*i:])) }
		h.Depth, h.Opened = h.Depth&^hasLog, uint64(field(6))
		h.Log = Log{Start: field(0), Room: field(1), Length: field(2), Sum: uint64(field(3)), First: field(4), Limit: field(5)}
	}
	if !h.valid() || src[11] != h.Depth && !h.validLog() {
		return Header{}, errors.New("the header holds impossible values")
	}
	return h, nil
}

func unpack(field uint64) (low int64, top uint8) {
	return int64(field & (1<<packedShift - 1)), uint8(field >> packedShift)
}

// intactAsAKnownVersion tells a damaged version field from a newer format.
func intactAsAKnownVersion(src []byte) bool {
	mended := bytes.Clone(src)
	for version := uint16(FirstVersion); version <= LastVersion; version++ {
		if le.PutUint16(mended[8:], version); le.Uint64(mended[headerSumAt:]) == headerSum(mended) {
			return true
		}
	}
	return false
}

func (h Header) valid() bool {
	return h.ChunkShift >= MinChunkShift && h.ChunkShift <= MaxChunkShift &&
		h.Depth <= MaxDepth && (!h.IsSealed() || h.Parity >= MinParity && h.Parity <= MaxParity) &&
		h.Size >= 0 && h.Size <= MaxSize &&
		h.End >= HeaderSize && h.End <= MaxSize &&
		h.Live >= 0 && h.Live <= h.End-HeaderSize &&
		h.Root.validAt(int(h.Depth)) && h.Root.End() <= h.End
}

func (h Header) validLog() bool {
	l := h.Log
	return h.Version >= LogVersion && h.Parity == 0 && l.Start >= LongHeaderSize && l.Start <= MaxSize &&
		l.Room >= 0 && l.Room <= MaxLog && l.Length >= 0 && l.Length <= cmp.Or(l.Room, MaxLog) &&
		l.First >= 0 && l.First <= l.Limit && l.Limit <= MaxSize>>h.ChunkShift && (l.Length == 0) == (l.Limit == 0) &&
		(l.Length == 0 || l.Length > LinkSize+ChangeOverhead && l.First < l.Limit)
}

// SameSum reports whether a damaged header still has head's checksum.
func SameSum(damaged, head []byte) bool {
	return bytes.Equal(head[headerSumAt:HeaderSize], damaged[headerSumAt:HeaderSize])
}

// SameContent reports whether a damaged header still has head's root, size, generation and log.
func SameContent(damaged, head []byte) bool {
	const generationEnd, logLengthAt = 48, HeaderSize + 16
	same := func(from, to int) bool { return from >= to || bytes.Equal(head[from:to], damaged[from:to]) }
	return same(0, generationEnd) && same(logLengthAt, len(head))
}

// RivalGeneration is the generation in a damaged header that seems to have been another than h, or else 0.
func RivalGeneration(damaged []byte, h Header) uint64 {
	var head [LongHeaderSize]byte
	h.Put(head[:])
	version := le.Uint16(damaged[8:])
	if wasHeader := HasMagic(damaged) || version >= FirstVersion && version <= LastVersion; !wasHeader || SameSum(damaged, head[:]) {
		return 0
	}
	return le.Uint64(damaged[40:])
}

// LeavesRoom reports whether head, the start of a blob, has nothing where a long header would go.
func LeavesRoom(head []byte) bool {
	return len(head) >= LongHeaderSize && (head[11]&hasLog != 0 || [LongHeaderSize - HeaderSize]byte(head[HeaderSize:]) == [LongHeaderSize - HeaderSize]byte{})
}

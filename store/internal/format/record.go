package format

import (
	"errors"

	"github.com/zeebo/xxh3"
)

const (
	// FrameSize is the length of the frame that starts every record.
	FrameSize = 48
	// MaxRecord is the longest record: a frame and the largest chunk, stored.
	MaxRecord = FrameSize + 1<<MaxChunkShift
	// FrameMagic starts every frame.
	FrameMagic = "\xb7Z78"

	frameSumAt  = 4
	frameBodyAt = 12
)

// Kind says what a record's payload is.
type Kind uint8

// The kinds of chunk. Index pages take theirs from PageKind.
const (
	Stored Kind = iota + 1
	LZ78
	Huffman
	Zstd
	ExtendedLZ78
)

var kindNames = [...]string{Stored: "none", LZ78: "lz78", Huffman: "huffman", Zstd: "zstd", ExtendedLZ78: "lz78"}

// Name is what users call the codec of a chunk's kind.
func (k Kind) Name() string { return kindNames[k] }

// Version is the first format version that has this kind.
func (k Kind) Version() uint16 {
	if k == ExtendedLZ78 {
		return 2
	}
	return FirstVersion
}

// PageKind is the kind of an index page whose children are level-1 high.
func PageKind(level int) Kind { return 0x80 | Kind(level) }

// Level is the height of a page of this kind, or 0 for a chunk.
func (k Kind) Level() int {
	if k.IsChunk() {
		return 0
	}
	return int(k &^ 0x80)
}

// IsChunk reports whether a record of this kind holds file content.
func (k Kind) IsChunk() bool { return k >= Stored && k <= ExtendedLZ78 }

// Recipe is the codec and level that a writer asked for, whichever kind then paid. It is 0 if unknown. Reading ignores it.
type Recipe uint8

// RecipeOf takes a level below 32.
func RecipeOf(kind Kind, level int) Recipe { return Recipe(kind)<<5 | Recipe(level) }

// Parts undoes RecipeOf.
func (r Recipe) Parts() (kind Kind, level int) { return Kind(r >> 5), int(r & 31) }

// Frame describes a record well enough to salvage it without the index.
type Frame struct {
	Kind       Kind
	ChunkShift uint8
	Length     int    // of the whole record
	PlainSize  int    // what the payload decodes to; the rest of the chunk is zeros
	Number     int64  // of the chunk, or of the first chunk under a page
	Generation uint64 // greater for a record written later
	PlainSum   uint64 // of the decoded bytes, which catches a codec's own faults
	Recipe     Recipe
}

// Seal fills in the frame of a record whose payload is in place, and returns a
// reference that still lacks its offset. Frame.Length is taken from the slice.
func Seal(record []byte, f Frame) Ref {
	copy(record, FrameMagic)
	le.PutUint32(record[12:], uint32(len(record))<<8|uint32(f.Kind))
	le.PutUint32(record[16:], uint32(f.PlainSize)<<8|uint32(f.ChunkShift))
	le.PutUint64(record[20:], uint64(f.Number))
	le.PutUint64(record[28:], f.Generation)
	le.PutUint64(record[36:], f.PlainSum)
	le.PutUint32(record[44:], uint32(f.Recipe))
	return Ref{Kind: f.Kind, Length: int32(len(record)), Sum: xxh3.Hash(record[frameBodyAt:])}
}

// Place binds a sealed record to the offset where it will be written. The
// frames of a blob that a user keeps inside a blob then cannot pass for ours.
func Place(record []byte, ref Ref, offset int64) Ref {
	ref.Offset = offset
	le.PutUint64(record[frameSumAt:], ref.Sum^uint64(offset))
	return ref
}

// ParseFrame reads the frame at the start of src, found at offset, and returns
// the reference that would lead to it. It does not verify the checksum.
func ParseFrame(src []byte, offset int64) (Frame, Ref, error) {
	if len(src) < FrameSize || string(src[:len(FrameMagic)]) != FrameMagic {
		return Frame{}, Ref{}, errors.New("no frame where a record should start")
	}
	f := Frame{
		Kind:       Kind(src[12]),
		Length:     int(le.Uint32(src[12:]) >> 8),
		ChunkShift: src[16],
		PlainSize:  int(le.Uint32(src[16:]) >> 8),
		Number:     int64(le.Uint64(src[20:])),
		Generation: le.Uint64(src[28:]),
		PlainSum:   le.Uint64(src[36:]),
		Recipe:     Recipe(src[44]),
	}
	if f.ChunkShift < MinChunkShift || f.ChunkShift > MaxChunkShift || f.PlainSize > 1<<f.ChunkShift ||
		f.Length <= FrameSize || f.Length > MaxRecord || f.Number < 0 || f.Number >= MaxSize>>f.ChunkShift {
		return Frame{}, Ref{}, errors.New("a frame holds impossible values")
	}
	sum := le.Uint64(src[frameSumAt:]) ^ uint64(offset)
	return f, Ref{Offset: offset, Sum: sum, Length: int32(f.Length), Kind: f.Kind}, nil
}

// Verify checks that record is the one that ref leads to, and that it belongs
// at this place in the index, so that a forged index cannot share subtrees.
func Verify(record []byte, ref Ref, number int64, chunkShift uint8) (Frame, error) {
	f, found, err := ParseFrame(record, ref.Offset)
	switch {
	case err != nil:
		return Frame{}, err
	case found != ref || len(record) != f.Length || xxh3.Hash(record[frameBodyAt:]) != ref.Sum:
		return Frame{}, errors.New("a record fails its checksum")
	case f.Number != number || f.ChunkShift != chunkShift:
		return Frame{}, errors.New("a record belongs elsewhere in the file")
	}
	return f, nil
}

// ClaimedGeneration is that of the frame, change or card's label that starts src,
// which holds FrameSize bytes or more, or else 0. It verifies nothing.
func ClaimedGeneration(src []byte) uint64 {
	switch {
	case string(src[:len(FrameMagic)]) == FrameMagic:
		return le.Uint64(src[28:])
	case string(src[:len(CardMagic)]) == CardMagic:
		return le.Uint64(src[12:])
	case string(src[:len(ChangeMagic)]) == ChangeMagic:
		return le.Uint64(src[4:])
	}
	return 0
}

package store

import (
	"cmp"
	"fmt"
	"math/bits"
	"strconv"
	"strings"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
)

// The chunk sizes that a Policy may ask for; each is a power of two.
const (
	MinChunkSize     = 16 << 10
	DefaultChunkSize = 128 << 10
	MaxChunkSize     = 1 << format.MaxChunkShift
)

const (
	defaultZstdLevel = 1
	maxZstdLevel     = 22
)

// Codec is a way to encode chunks. The zero value is LZ78.
type Codec struct {
	kind  format.Kind
	level int
}

// ParseCodec reads lz78, huffman, zstd, zstd:LEVEL or none, in any letter case.
func ParseCodec(text string) (Codec, error) {
	name, levelText, hasLevel := strings.Cut(strings.ToLower(strings.TrimSpace(text)), ":")
	switch {
	case name == "zstd" && hasLevel:
		level, err := strconv.Atoi(levelText)
		if err != nil || level < 1 || level > maxZstdLevel {
			return Codec{}, fmt.Errorf("zstd level %q is not a number from 1 to %d", levelText, maxZstdLevel)
		}
		return Codec{format.Zstd, level}, nil
	case name == "zstd":
		return Codec{format.Zstd, defaultZstdLevel}, nil
	case !hasLevel:
		for kind := format.Stored; kind.IsChunk(); kind++ {
			if name == kind.Name() {
				return Codec{kind: kind}, nil
			}
		}
	}
	return Codec{}, fmt.Errorf("unknown codec %q; use lz78, huffman, zstd, zstd:LEVEL or none", text)
}

// UnmarshalText is ParseCodec.
func (c *Codec) UnmarshalText(text []byte) (err error) {
	*c, err = ParseCodec(string(text))
	return err
}

func (c Codec) String() string {
	if c.kind == format.Zstd && c.level != defaultZstdLevel {
		return fmt.Sprintf("zstd:%d", c.level)
	}
	return c.choice().Kind.Name()
}

func (c Codec) choice() codec.Choice {
	return codec.Choice{Kind: cmp.Or(c.kind, format.LZ78), Level: c.level}
}

// Policy says how new data is stored. The zero value is the default.
type Policy struct {
	Codec Codec
	// ChunkSize applies to a file that is new, emptied or converted; any other
	// keeps its own. Zero means DefaultChunkSize.
	ChunkSize int
}

// Validate reports a chunk size that users may not choose.
func (p Policy) Validate() error {
	if size := p.ChunkSize; size != 0 && (size < MinChunkSize || size > MaxChunkSize || size&(size-1) != 0) {
		return fmt.Errorf("chunk size %d is not a power of two from 16KiB to 1MiB", size)
	}
	return nil
}

func (p Policy) chunkShift() uint8 {
	size := p.ChunkSize
	if size <= 0 {
		size = DefaultChunkSize
	}
	return uint8(min(max(bits.Len(uint(size))-1, format.MinChunkShift), format.MaxChunkShift))
}

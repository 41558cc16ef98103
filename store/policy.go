package store

import (
	"cmp"
	"fmt"
	"math/bits"
	"strconv"
	"strings"

	"lz78fs/lz78"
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

// Codec is a way to encode chunks. The zero value is LZ78 at its default level.
type Codec struct {
	kind  format.Kind // 0 for extended LZ78
	level int         // 0 for the default
}

// ParseCodec reads lz78, lz78:LEVEL, lz78:classic, huffman, zstd, zstd:LEVEL or none, in any letter case.
func ParseCodec(text string) (Codec, error) {
	name, level, hasLevel := strings.Cut(strings.ToLower(strings.TrimSpace(text)), ":")
	switch {
	case name == "lz78" && level == "classic":
		return Codec{kind: format.LZ78}, nil
	case name == "lz78" && hasLevel:
		return Codec{}.withLevel(level, lz78.MaxLevel, ", or classic")
	case name == "lz78":
		return Codec{}, nil
	case name == "zstd" && hasLevel:
		return Codec{kind: format.Zstd}.withLevel(level, maxZstdLevel, "")
	}
	for _, kind := range []format.Kind{format.Stored, format.Huffman, format.Zstd} {
		if name == kind.Name() && !hasLevel {
			return Codec{kind: kind}, nil
		}
	}
	return Codec{}, fmt.Errorf("unknown codec %q; use lz78, lz78:LEVEL, lz78:classic, huffman, zstd, zstd:LEVEL or none", text)
}

func (c Codec) withLevel(text string, highest int, alternative string) (Codec, error) {
	level, err := strconv.Atoi(text)
	if err != nil || level < 1 || level > highest {
		return Codec{}, fmt.Errorf("%s level %q is not a number from 1 to %d%s", c, text, highest, alternative)
	}
	if level != c.choice().Level {
		c.level = level
	}
	return c, nil
}

// UnmarshalText is ParseCodec.
func (c *Codec) UnmarshalText(text []byte) (err error) {
	*c, err = ParseCodec(string(text))
	return err
}

func (c Codec) String() string {
	switch name := c.choice().Kind.Name(); {
	case c.kind == format.LZ78:
		return name + ":classic"
	case c.level != 0:
		return fmt.Sprintf("%s:%d", name, c.level)
	default:
		return name
	}
}

func (c Codec) choice() codec.Choice {
	if c.kind == 0 {
		return codec.Choice{Kind: format.ExtendedLZ78, Level: cmp.Or(c.level, lz78.DefaultLevel)}
	}
	return codec.Choice{Kind: c.kind, Level: cmp.Or(c.level, defaultZstdLevel)}
}

// Policy says how new data is stored. The zero value is the default.
type Policy struct {
	Codec Codec
	// ChunkSize applies to a file that is new, emptied or converted; any other
	// keeps its own. Zero means DefaultChunkSize.
	ChunkSize int
	// Parity is for the jobs that write whole files. A File never seals.
	Parity Parity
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

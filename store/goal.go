package store

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/snapshot"
)

// Parity is the strength of a seal. The zero value is no seal.
type Parity struct{ quarters uint8 }

// UnmarshalText reads a percentage such as 5%, 2.5 or 0.
func (p *Parity) UnmarshalText(text []byte) error {
	percent, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(strings.TrimSpace(string(text)), "%")), 64)
	quarters := 4 * percent
	if err != nil || quarters != 0 && !(quarters >= format.MinParity && quarters <= format.MaxParity && quarters == float64(uint8(quarters))) {
		return fmt.Errorf("the parity %q is not 0, or from 1%% to 50%% in steps of 0.25%%", text)
	}
	p.quarters = uint8(quarters)
	return nil
}

func (p Parity) String() string { return fmt.Sprint(float64(p.quarters)/4, "%") }

// Cost is the length that a seal adds to a blob of this length.
func (p Parity) Cost(stored int64) int64 {
	if p.quarters == 0 || stored <= 0 {
		return 0
	}
	return format.Header{End: stored, Parity: p.quarters}.Trailer().End() - stored
}

// Goal says how a file should be stored. For what is nil or zero, it keeps its own.
type Goal struct {
	Codec     *Codec
	ChunkSize int
	Parity    *Parity
}

// Plan is a Goal applied to one file.
type Plan struct {
	Policy
	// Met says that the file is already so, with no log and no waste that takes disk space.
	Met bool
}

// Plan reads a file's header. Only where that names no one codec may it read the chunks' frames too.
func (g Goal) Plan(b Backing) (Plan, error) { return watching(b, g.plan) }

func (g Goal) plan(b snapshot.Source) (Plan, error) {
	info, err := snapshot.Probe(b, snapshot.Info{})
	if err != nil {
		return Plan{}, err
	}
	header, p := info.Header, Plan{Policy: Policy{ChunkSize: g.ChunkSize}}
	if info.IsBlob {
		p.ChunkSize = cmp.Or(g.ChunkSize, 1<<header.ChunkShift)
	}
	if header.IsSealed() {
		p.Parity = Parity{header.Parity}
	}
	p.Parity = *cmp.Or(g.Parity, &p.Parity)
	length, err := b.Size()
	if err != nil {
		return p, err
	}
	wanted := header.Live + info.Floor()
	if header.IsSealed() {
		wanted = header.Trailer().End()
	}
	p.Met = length == 0 || info.IsBlob && !info.HeaderHealed && p.ChunkSize == 1<<header.ChunkShift && header.Log.Start == 0 &&
		header.Parity == p.Parity.quarters && length >= wanted && (length-1)/format.CellSize == (wanted-1)/format.CellSize
	switch {
	case g.Codec != nil:
		p.Codec = *g.Codec
		p.Met = p.Met && saysItFollows(b, info, p.Codec)
	case !p.Met:
		p.Codec = ownCodec(b, info)
	}
	return p, nil
}

// recipeOf reads a chunk's frame without verifying it, as the answer only steers work.
func recipeOf(b snapshot.Source, info snapshot.Info, e index.Entry) format.Recipe {
	var head [format.FrameSize]byte
	if e.Err != nil || info.Header.Recipe != 0 || snapshot.ReadFull(b, head[:], e.Ref.Offset) != nil {
		return info.Header.Recipe
	}
	frame, _, _ := format.ParseFrame(head[:], e.Ref.Offset) // a bad frame has none
	return frame.Recipe
}

// saysItFollows reports whether all chunks have a codec's recipe, and the header says so if its version can.
func saysItFollows(b snapshot.Source, info snapshot.Info, c Codec) bool {
	switch header := info.Header; {
	case header.Root.IsHole():
		return true
	case header.Version == format.FirstVersion:
		return commonRecipe(b, info) == c.choice().Recipe()
	default:
		return header.Recipe == c.choice().Recipe()
	}
}

// commonRecipe is that of all chunks, or 0.
func commonRecipe(b snapshot.Source, info snapshot.Info) (common format.Recipe) {
	if info.Header.Recipe != 0 {
		return info.Header.Recipe
	}
	for e := range info.Entries(b, 0) {
		if e.Level > 0 && e.Err == nil {
			continue
		}
		recipe := recipeOf(b, info, e)
		if recipe == 0 || common != 0 && recipe != common {
			return 0
		}
		common = recipe
	}
	return common
}

// ownCodec is the first recipe in a file. Older chunks have none, and then it guesses
// from their kinds: any codec stores some chunks as they are, and LZ78 some as Huffman.
func ownCodec(b snapshot.Source, info snapshot.Info) Codec {
	if !info.IsBlob {
		return Codec{}
	}
	kinds := map[format.Kind]bool{}
	for e := range info.Entries(b, 0) {
		if e.Level > 0 {
			continue
		}
		if c, ok := codecOf(recipeOf(b, info, e)); ok {
			return c
		}
		kinds[e.Ref.Kind] = true
	}
	for _, kind := range []format.Kind{format.Zstd, format.LZ78, format.ExtendedLZ78, format.Huffman, format.Stored} {
		if c, err := ParseCodec(kind.Name()); err == nil && kinds[kind] {
			return c
		}
	}
	return Codec{}
}

func codecOf(recipe format.Recipe) (Codec, bool) {
	kind, level := recipe.Parts()
	if !kind.IsChunk() {
		return Codec{}, false
	}
	name := kind.Name()
	if kind == format.LZ78 {
		name += ":classic"
	} else if level > 0 {
		name += ":" + strconv.Itoa(level)
	}
	c, err := ParseCodec(name)
	return c, err == nil
}

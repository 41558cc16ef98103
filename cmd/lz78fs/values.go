package main

import (
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"lz78fs/fs"
	"lz78fs/store"
)

const (
	minCacheSize = 4 << 20
	maxCacheSize = 1 << 40
)

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$`)

// parseSize takes K, KB and KiB alike for 1024.
func parseSize(text string) (int64, error) {
	if parts := sizePattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text))); parts != nil {
		unit := "b"
		if parts[2] != "" {
			unit = parts[2] + "ib"
		}
		if size, err := humanize.ParseBytes(parts[1] + unit); err == nil && size < 1<<62 {
			return int64(size), nil
		}
	}
	return 0, fmt.Errorf("%q is not a size such as 128KiB, 128k or 131072", text)
}

func formatSize(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

type fileSize int64

func (f *fileSize) UnmarshalText(text []byte) error {
	size, err := parseSize(string(text))
	*f = fileSize(size)
	return err
}

type chunkSize int

func (c *chunkSize) UnmarshalText(text []byte) error {
	size, err := parseSize(string(text))
	if err != nil {
		return err
	}
	*c = chunkSize(size)
	// To a Policy, zero means the default.
	if size == 0 || (store.Policy{ChunkSize: int(size)}).Validate() != nil {
		return fmt.Errorf("the chunk size %s is not a power of two from 16KiB to 1MiB", text)
	}
	return nil
}

type cacheSize int64

func (c *cacheSize) UnmarshalText(text []byte) error {
	size, err := parseSize(string(text))
	if *c = cacheSize(size); err == nil && (size < minCacheSize || size > maxCacheSize) {
		return fmt.Errorf("the cache size %s is not from 4MiB to 1TiB", text)
	}
	return err
}

// age is a span of time as people type it.
type age time.Duration

var (
	agePart  = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([a-z]+) ?`)
	ageUnits = map[time.Duration]string{
		time.Second: "s sec secs second seconds", time.Minute: "m min mins minute minutes", time.Hour: "h hr hrs hour hours",
		day: "d day days", 7 * day: "w week weeks", 30 * day: "mo month months", 365 * day: "y year years",
	}
)

const day = 24 * time.Hour

func (a *age) UnmarshalText(text []byte) error {
	rest, total := strings.TrimSpace(string(text)), 0.0
	// 1M could be a minute or a month.
	valid := rest != "" && !strings.HasSuffix(rest, "M")
	for rest = strings.ToLower(rest); valid && rest != "" && string(text) != "0"; {
		parts := agePart.FindStringSubmatch(rest)
		valid = false
		for unit, names := range ageUnits {
			if parts != nil && slices.Contains(strings.Fields(names), parts[2]) {
				count, _ := strconv.ParseFloat(parts[1], 64) // too many digits give infinity
				total, rest, valid = total+count*float64(unit), rest[len(parts[0]):], true
			}
		}
	}
	if *a = age(total); !valid || total > float64(200*365*day) {
		return fmt.Errorf("%q is not an age of up to 200 years, such as 90m, 36h, 7d, 2w, 6mo or 1y", text)
	}
	return nil
}

type logLevel slog.Level

func (l *logLevel) UnmarshalText(text []byte) error {
	if (*slog.Level)(l).UnmarshalText([]byte(strings.TrimSuffix(strings.ToLower(string(text)), "ing"))) != nil {
		return fmt.Errorf("unknown log level %q; use debug, info, warn or error", text)
	}
	return nil
}

// parseRule reads GLOB=CODEC[,CHUNK]. The glob may hold any character.
func parseRule(text string) (fs.Rule, error) {
	cut := strings.LastIndexByte(text, '=')
	if cut < 0 {
		return fs.Rule{}, fmt.Errorf("the rule %q is not GLOB=CODEC or GLOB=CODEC,CHUNK, as in '*.db=lz78,16KiB'", text)
	}
	codecText, chunkText, hasChunk := strings.Cut(text[cut+1:], ",")
	rule := fs.Rule{Glob: text[:cut]}
	err := rule.Policy.Codec.UnmarshalText([]byte(codecText))
	if err == nil && hasChunk {
		err = (*chunkSize)(&rule.Policy.ChunkSize).UnmarshalText([]byte(chunkText))
	}
	if err == nil {
		err = rule.Validate()
	}
	if err != nil {
		return fs.Rule{}, fmt.Errorf("the rule %q: %w", text, err)
	}
	return rule, nil
}

// policyFlags are how mount and pack are told to store new data.
type policyFlags struct {
	Codec     store.Codec `default:"lz78" placeholder:"CODEC" help:"How to store new data: lz78 (the default), lz78:1 to lz78:9, lz78:classic, huffman, zstd, zstd:LEVEL or none."`
	ChunkSize chunkSize   `default:"128KiB" placeholder:"SIZE" help:"Chunk size of new files, a power of two from 16KiB to 1MiB (default 128KiB)."`
}

func (p policyFlags) policy() store.Policy {
	return store.Policy{Codec: p.Codec, ChunkSize: int(p.ChunkSize)}
}

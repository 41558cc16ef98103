package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"lz78fs/huffman"
	"lz78fs/lz78"
)

type codec string

const (
	lz78Codec    codec = "lz78"
	huffmanCodec codec = "huffman"
)

func (c *codec) UnmarshalText(text []byte) error {
	if *c = codec(strings.ToLower(string(text))); *c != lz78Codec && *c != huffmanCodec {
		return fmt.Errorf("%q is not a classic format; choose lz78 or huffman", text)
	}
	return nil
}

func (c codec) defaultMagic() magic {
	if c == huffmanCodec {
		return huffman.Magic
	}
	return lz78.Magic
}

type magic uint32

func (m *magic) UnmarshalText(text []byte) error {
	number, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(string(text)), "0x"), 16, 32)
	if *m = magic(number); err != nil || m.codec() == "" {
		return fmt.Errorf("%q is not the magic number of a classic file", text)
	}
	return nil
}

func (m magic) codec() codec {
	switch m {
	case lz78.Magic, lz78.MagicLater:
		return lz78Codec
	case huffman.Magic, huffman.MagicEarlier, huffman.MagicEarliest:
		return huffmanCodec
	default:
		return ""
	}
}

// Validate, which kong calls, derives each of the two flags from the other.
func (c *command) Validate() error {
	c.Magic = cmp.Or(c.Magic, c.Codec.defaultMagic())
	if c.Codec = cmp.Or(c.Codec, c.Magic.codec()); c.Codec != c.Magic.codec() {
		return fmt.Errorf("--magic %08X belongs to %s, not to %s", c.Magic, c.Magic.codec(), c.Codec)
	}
	return nil
}

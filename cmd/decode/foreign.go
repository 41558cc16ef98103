package main

import (
	"errors"
	"fmt"
	"strings"
)

// foreignFormats are those that people are likely to try by mistake.
var foreignFormats = []struct{ magic, name, command string }{
	{"\x1f\x8b", "gzip", "gzip -d"},
	{"\x1f\x9d", "compress (.Z)", "uncompress"},
	{"\x28\xb5\x2f\xfd", "zstd", "zstd -d"},
	{"\xfd7zXZ\x00", "xz", "xz -d"},
	{"BZh", "bzip2", "bzip2 -d"},
	{"\x04\x22\x4d\x18", "lz4", "lz4 -d"},
	{"LZIP", "lzip", "lzip -d"},
	{"\x89LZO", "lzop", "lzop -d"},
	{"PK\x03\x04", "zip", "unzip"},
	{"7z\xbc\xaf\x27\x1c", "7-Zip", "7z x"},
}

// unrecognised explains an input that starts with head and is not ours.
func unrecognised(head []byte, isFile bool) error {
	for _, format := range foreignFormats {
		if strings.HasPrefix(string(head), format.magic) {
			return fmt.Errorf("wrong magic number: this is %s data; try %s", format.name, format.command)
		}
	}
	switch {
	case len(head) == 0 && isFile:
		// Success would hide a classic file that has lost all its bytes.
		return errors.New("the file is empty: in a backing directory that stands for an empty file, and anywhere else it is truncated")
	case len(head) == 0:
		return errors.New("the input is empty")
	case len(head) < 4:
		return errors.New("truncated: too short to hold a magic number")
	default:
		return fmt.Errorf("wrong magic number (bytes % x): not a classic LZ78 or Huffman file, nor an lz78fs blob", head[:4])
	}
}

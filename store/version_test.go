package store

import (
	"encoding/binary"
	"fmt"
	"testing"
)

func TestCodecNamesComeBackAsTheyWereMeant(t *testing.T) {
	for text, want := range map[string]string{
		"lz78": "lz78", " LZ78:1": "lz78:1", "lz78:9": "lz78:9", "lz78:Classic": "lz78:classic", "zstd:1": "zstd", "zstd:22": "zstd:22", "none": "none",
		"lz78:0":       `lz78 level "0" is not a number from 1 to 9, or classic`,
		"lz78:10":      `lz78 level "10" is not a number from 1 to 9, or classic`,
		"lz78:":        `lz78 level "" is not a number from 1 to 9, or classic`,
		"zstd:classic": `zstd level "classic" is not a number from 1 to 22`,
	} {
		codec, err := ParseCodec(text)
		got := codec.String()
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q gives %q", text, got)
		}
	}
}

// A build that reads only version 1 must refuse by number all that it cannot read, and nothing else.
func TestABlobSaysVersion2OnceItHoldsExtendedLZ78OrALog(t *testing.T) {
	s, text := newStore(t), logText(seeded(1), 3000)
	version := func(disk *simDisk) uint16 { return binary.LittleEndian.Uint16(disk.Content()[8:]) }
	edit := func(disk *simDisk, codec string, change func(f *File)) {
		f := openForWriting(t, s, disk, Policy{Codec: codecNamed(t, codec)})
		change(f)
		must(t, f.Close())
	}
	for _, codec := range []string{"lz78:classic", "huffman", "zstd", "none"} {
		disk := blobOf(t, s, text, Policy{Codec: codecNamed(t, codec), ChunkSize: 1024})
		versions := []uint16{version(disk)}
		for _, editor := range []string{codec, "lz78", codec} {
			edit(disk, editor, func(f *File) { write(t, f, text[:1024], int64(len(versions)-1)*1024) })
			versions = append(versions, version(disk))
		}
		src, err := s.Open(disk, FileOptions{})
		must(t, err)
		copied := newSimDisk(nil)
		dst := s.Create(copied, FileOptions{}, Policy{Codec: codecNamed(t, codec), ChunkSize: 1024})
		_, err = dst.CopyFrom(src, 0, 0, src.Size())
		must(t, err)
		must(t, dst.Close())
		must(t, src.Close())
		edit(disk, codec, func(f *File) {
			must(t, f.Truncate(0))
			write(t, f, text, 0)
			must(t, f.Truncate(2*DefaultChunkSize))
		})
		versions = append(versions, version(copied), version(disk))
		edit(disk, codec, func(f *File) { write(t, f, []byte("small"), 0) })
		if got := fmt.Sprint(append(versions, version(disk))); got != "[1 1 2 2 2 1 2]" {
			t.Errorf("under %s the versions were %s", codec, got)
		}
	}
	if got := version(blobOf(t, s, text[:1000], Policy{})); got != 2 {
		t.Errorf("a small new file has version %d", got)
	}
}

package catalogue

import (
	"bytes"
	"errors"
	"slices"

	"github.com/zeebo/xxh3"
)

const (
	// headerSize is one sector, which a disk writes entirely or not at all.
	headerSize = 512
	// signature is a blob's magic, version 3, a chunk shift that no blob has, and the role of this file.
	signature = "\x89LZ78FS\n\x03\x00\x00E"

	// maxFiles is how many catalogue files a header can name.
	maxFiles               = 12
	filesAt, fileEntrySize = 80, 32
	checksumAt             = headerSize - 8
	// maxGeneration leaves room to count on in the 48 bits of a file's number.
	maxGeneration = 1 << 47
)

var errBadHeader = errors.New("its header is damaged")

// header starts a log, and names the tree that the log's batches change.
type header struct {
	id, generation uint64
	sequence       uint64 // the batches before this generation
	durable        int64  // the log is known to have been synced up to this offset
	root           pageRef
	files          []fileInfo // by rising number
}

// fileInfo describes a catalogue file.
type fileInfo struct {
	number        uint64 // the generation that its fold began
	plain, stored int64
	live          int64  // the plain bytes that the tree still needs
	checksum      uint64 // of the stored bytes
}

func (h *header) encode() []byte {
	b := le.AppendUint32([]byte(signature), uint32(len(h.files)))
	for _, field := range []uint64{h.id, h.generation, h.sequence, uint64(h.durable)} {
		b = le.AppendUint64(b, field)
	}
	b = le.AppendUint32(h.root.appendTo(b), 0)
	for _, f := range h.files {
		for _, field := range []uint64{f.number, uint64(f.plain), uint64(f.live), uint64(f.stored)} {
			b = le.AppendUint16(le.AppendUint32(b, uint32(field)), uint16(field>>32))
		}
		b = le.AppendUint64(b, f.checksum)
	}
	b = append(b, make([]byte, checksumAt-len(b))...)
	return le.AppendUint64(b, xxh3.Hash(b))
}

func parseHeader(b []byte) (*header, error) {
	if len(b) < headerSize || !bytes.HasPrefix(b, []byte(signature)) || le.Uint64(b[checksumAt:]) != xxh3.Hash(b[:checksumAt]) {
		return nil, errBadHeader
	}
	h := &header{
		id: le.Uint64(b[16:]), generation: le.Uint64(b[24:]), sequence: le.Uint64(b[32:]),
		durable: int64(le.Uint64(b[40:])), root: parseRef(b[48:]),
	}
	count := le.Uint32(b[12:])
	if count > maxFiles || h.generation > maxGeneration || h.durable < headerSize || h.durable > maxLog {
		return nil, errBadHeader
	}
	var previous uint64
	for entry := range slices.Chunk(b[filesAt:filesAt+count*fileEntrySize], fileEntrySize) {
		field := func(i int) int64 { return int64(le.Uint64(entry[6*i:]) & (1<<48 - 1)) }
		f := fileInfo{number: uint64(field(0)), plain: field(1), live: field(2), stored: field(3), checksum: le.Uint64(entry[24:])}
		if f.number <= previous || f.number > h.generation || f.live > f.plain {
			return nil, errBadHeader
		}
		h.files, previous = append(h.files, f), f.number
	}
	if (h.root == pageRef{}) != (count == 0) {
		return nil, errBadHeader
	}
	return h, nil
}

// firstChain is what the generation's first batch is chained from.
func (h *header) firstChain() uint64 {
	return xxh3.Hash(le.AppendUint64(le.AppendUint64(nil, h.id), h.generation))
}

func (h *header) names(file uint64) bool {
	return slices.ContainsFunc(h.files, func(f fileInfo) bool { return f.number == file })
}

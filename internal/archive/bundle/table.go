package bundle

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"
)

const (
	hashSize = 6
	// maxPieces ends a bundle of tiny files early.
	maxPieces = 1 << 18
	// maxTableLength allows each piece a hash and two varints of up to four bytes.
	maxTableLength = maxPieces * (hashSize + 2*4)
)

// piece is an entry of the piece table.
type piece struct {
	Range
	hash uint64
}

func hashOf(data []byte) uint64 { return xxh3.Hash(data) & (1<<(8*hashSize) - 1) }

// tableEncoder takes pieces in order of their offsets.
type tableEncoder struct {
	encoded []byte
	count   int
	end     int64
}

func (t *tableEncoder) add(p piece) {
	if gap := p.Offset - t.end; gap == 0 {
		t.encoded = binary.AppendUvarint(t.encoded, uint64(p.Length)<<1)
	} else {
		t.encoded = binary.AppendUvarint(t.encoded, uint64(p.Length)<<1|1)
		t.encoded = binary.AppendUvarint(t.encoded, uint64(gap))
	}
	t.encoded = binary.LittleEndian.AppendUint64(t.encoded, p.hash)[:len(t.encoded)+hashSize]
	t.count, t.end = t.count+1, p.end()
}

func readTable(c content, f footer) (pieces []piece, err error) {
	encoded := make([]byte, f.table.Length)
	if _, err := c.ReadAt(encoded, f.table.Offset); err != nil {
		return nil, err
	}
	valid := true
	number := func() int64 {
		value, n := binary.Uvarint(encoded)
		if valid = valid && n > 0 && value <= 2*MaxContent+1; !valid {
			return 0
		}
		encoded = encoded[n:]
		return int64(value)
	}
	for end := int64(0); len(encoded) > 0; {
		head := number()
		if head&1 != 0 {
			end += number()
		}
		r := Range{end, head >> 1}
		if !valid || r.Length == 0 || r.end() > f.piecesEnd || len(encoded) < hashSize || len(pieces) == maxPieces {
			return nil, malformed("piece table")
		}
		var hash [8]byte
		encoded = encoded[copy(hash[:hashSize], encoded):]
		pieces, end = append(pieces, piece{r, binary.LittleEndian.Uint64(hash[:])}), r.end()
	}
	return pieces, nil
}

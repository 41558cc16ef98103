package bundle

import (
	"encoding/binary"
	"io"
)

const (
	footerSize  = 32
	footerMagic = "LZ78BDL1"
)

// content is the plain content of a bundle.
type content interface {
	io.ReaderAt
	Size() int64
}

// footer ends a bundle's plain content, and says where its parts are.
type footer struct {
	number      uint64
	piecesEnd   int64
	list, table Range
}

// layOut starts the list and the table at chunk boundaries, so that either is read without decoding anything else.
func layOut(number uint64, piecesEnd int64, listLength, tableLength, chunkSize int) footer {
	mask := int64(chunkSize - 1)
	list := Range{(piecesEnd + mask) &^ mask, int64(listLength)}
	return footer{number, piecesEnd, list, Range{(list.end() + mask) &^ mask, int64(tableLength)}}
}

func (f footer) plainSize() int64 { return f.table.end() + footerSize }

func (f footer) appendTo(p []byte) []byte {
	p = binary.LittleEndian.AppendUint64(p, f.number)
	for _, field := range []int64{f.piecesEnd, f.list.Offset, f.list.Length, f.table.Offset} {
		p = binary.LittleEndian.AppendUint32(p, uint32(field))
	}
	return append(p, footerMagic...)
}

func readFooter(c content) (footer, error) {
	var p [footerSize]byte
	at := c.Size() - footerSize
	if at < 0 {
		return footer{}, malformed("footer")
	}
	if _, err := c.ReadAt(p[:], at); err != nil {
		return footer{}, err
	}
	field := func(offset int) int64 { return int64(binary.LittleEndian.Uint32(p[offset:])) }
	f := footer{binary.LittleEndian.Uint64(p[:]), field(8), Range{field(12), field(16)}, Range{field(20), at - field(20)}}
	inOrder := f.piecesEnd <= f.list.Offset && f.list.end() <= f.table.Offset && f.table.Length >= 0
	inBounds := f.piecesEnd <= MaxContent && f.list.Length <= maxListLength && f.table.Length <= maxTableLength
	if string(p[24:]) != footerMagic || f.number == 0 || !inOrder || !inBounds {
		return footer{}, malformed("footer")
	}
	return f, nil
}

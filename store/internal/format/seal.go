package format

import (
	"errors"

	"github.com/zeebo/xxh3"
)

// A sealed blob is cut into cells and laid out in rows, one after another. Each
// column is one Reed-Solomon code word, so a burst is spread over all columns.

const (
	// SealVersion is the first format version that has parity.
	SealVersion = 2
	// CellSize is the unit in which parity finds and rebuilds damage: a disk block.
	CellSize = 4096
	// MinParity and MaxParity bound a seal's strength, in quarters of a percent.
	MinParity, MaxParity = 4, 200
	// SealInDoubt stands in a header's Parity while a trailer is being written or removed.
	SealInDoubt = 0xFF
	// CardMagic starts the label that ends every card.
	CardMagic = "\xb7PAR"
	// LabelSize is the length of that label.
	LabelSize = 28
	// MaxCard is the length of the longest card.
	MaxCard = maxRows*cellSumSize + LabelSize

	maxRows     = 256 // what GF(256) allows
	cellSumSize = 4
)

// Trailer is the shape of the parity that follows a sealed blob's records.
type Trailer struct {
	Covered    int64 // the header's End
	Parity     uint8
	Generation uint64

	Columns              int64
	DataRows, ParityRows int
	// Tables counts the copies of the cards. Of three, the first precedes the parity rows.
	Tables int
}

// IsSealed reports whether the header is followed by a whole trailer.
func (h Header) IsSealed() bool { return h.Parity != 0 && h.Parity != SealInDoubt }

// Trailer is that of a sealed header.
func (h Header) Trailer() Trailer { return newTrailer(h.End, h.Parity, h.Generation) }

// newTrailer takes the tallest shape that has 95% of the parity asked for, or more, and costs
// at most that percentage, half a percent and three cells. docs/format.md gives the same search.
func newTrailer(covered int64, parity uint8, generation uint64) Trailer {
	t := Trailer{Covered: covered, Parity: parity, Generation: generation}
	cells, allowed := ceilDiv(covered, CellSize), covered/400*int64(parity+2)+covered%400*int64(parity+2)/400+3*CellSize
	for rows := min(cells, maxRows-1); rows > 0; rows-- {
		t.Columns = ceilDiv(cells, rows)
		t.DataRows = int(ceilDiv(cells, t.Columns))
		asked := t.DataRows * int(parity)
		for t.ParityRows = min((asked+399)/400+1, maxRows-t.DataRows); t.ParityRows*400*20 >= asked*19; t.ParityRows-- {
			for t.Tables = 3; t.Tables == 3 || t.Tables == 2 && t.Columns == 1; t.Tables-- {
				if max(t.End()-covered, (ceilDiv(t.End(), CellSize)-cells)*CellSize) <= allowed {
					return t
				}
			}
		}
	}
	// No length comes to this, as a test shows. A copy of each cell is at least safe.
	t.ParityRows, t.Tables = 1, 3
	return t
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }

// Rows counts the data rows and the parity rows.
func (t Trailer) Rows() int { return t.DataRows + t.ParityRows }

// CardSize is the length of what describes one column.
func (t Trailer) CardSize() int64 { return int64(t.Rows())*cellSumSize + LabelSize }

func (t Trailer) tableSize() int64 { return t.Columns * t.CardSize() }

// ParityStart is the offset of the first parity row.
func (t Trailer) ParityStart() int64 {
	return ceilDiv(t.Covered+int64(t.Tables-2)*t.tableSize(), CellSize) * CellSize
}

// End is the length of the sealed blob.
func (t Trailer) End() int64 { return t.CellAt(t.Rows(), 0) + 2*t.tableSize() }

// CellAt is a cell's offset. What a data cell holds past Covered counts as zeros.
func (t Trailer) CellAt(row int, column int64) int64 {
	if row < t.DataRows {
		return (int64(row)*t.Columns + column) * CellSize
	}
	return t.ParityStart() + (int64(row-t.DataRows)*t.Columns+column)*CellSize
}

// CardAt is the offset of a column's card in one of the tables, which count from the blob's end.
func (t Trailer) CardAt(table int, column int64) int64 {
	if table == 2 {
		return t.Covered + column*t.CardSize()
	}
	return t.End() - int64(table+1)*t.tableSize() + column*t.CardSize()
}

// Card is a checksum for each cell of a column, and a label from which the whole shape follows.
type Card []byte

// Note enters a cell's checksum.
func (c Card) Note(row int, cell []byte) { le.PutUint32(c[row*cellSumSize:], uint32(xxh3.Hash(cell))) }

// Vouches reports whether cell is what was sealed.
func (c Card) Vouches(row int, cell []byte) bool {
	return le.Uint32(c[row*cellSumSize:]) == uint32(xxh3.Hash(cell))
}

// Label finishes a card that will lie at offset.
func (t Trailer) Label(c Card, offset int64) {
	label := c[len(c)-LabelSize:]
	copy(label, CardMagic)
	le.PutUint64(label[4:], uint64(t.Covered)|uint64(t.Parity)<<packedShift)
	le.PutUint64(label[12:], t.Generation)
	le.PutUint64(label[20:], xxh3.Hash(c[:len(c)-8])^uint64(offset))
}

var errNoCard = errors.New("no intact card")

// ParseCard reads the card that ends src and, in the blob, ends at the offset end.
func ParseCard(src []byte, end int64) (Trailer, error) {
	if len(src) < LabelSize || string(src[len(src)-LabelSize:][:len(CardMagic)]) != CardMagic {
		return Trailer{}, errNoCard
	}
	label := src[len(src)-LabelSize:]
	covered, parity := unpack(le.Uint64(label[4:]))
	if covered < HeaderSize || covered >= end || parity < MinParity || parity > MaxParity {
		return Trailer{}, errNoCard
	}
	t := newTrailer(covered, parity, le.Uint64(label[12:]))
	if int64(len(src)) < t.CardSize() || end > t.End() || !t.Owns(src[int64(len(src))-t.CardSize():], end-t.CardSize()) {
		return Trailer{}, errNoCard
	}
	return t, nil
}

// Owns reports whether c, found at offset, is an intact card of this trailer.
func (t Trailer) Owns(c Card, offset int64) bool {
	label := c[len(c)-LabelSize:]
	return le.Uint64(label[20:]) == xxh3.Hash(c[:len(c)-8])^uint64(offset) && le.Uint64(label[12:]) == t.Generation &&
		le.Uint64(label[4:]) == uint64(t.Covered)|uint64(t.Parity)<<packedShift
}

package parity

import (
	"errors"
	"io"
	"slices"

	"lz78fs/store/internal/format"
)

// bandColumns are rebuilt together: damage comes in runs, and each new pattern costs a matrix inversion.
const bandColumns = 8

// rebuilding bounds the bands in memory, of up to 8 MiB each.
var rebuilding = make(chan struct{}, 2)

// ErrBeyondReach reports more damage in a column than its parity makes up for.
var ErrBeyondReach = errors.New("the damage is beyond the parity's reach")

// Healer reads a sealed blob as it was sealed.
type Healer struct {
	format.Trailer
	File io.ReaderAt
	// Spare, if not nil, is another copy, from which it takes the cells that the cards vouch for.
	Spare io.ReaderAt
}

func (h Healer) files() []io.ReaderAt {
	if h.Spare == nil {
		return []io.ReaderAt{h.File}
	}
	return []io.ReaderAt{h.File, h.Spare}
}

// ReadAt reads within the covered bytes. Cells that cannot be rebuilt come as they are, with ErrBeyondReach.
func (h Healer) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < 0 || offset+int64(len(p)) > h.Covered {
		return 0, io.EOF
	}
	for done := int64(0); done < int64(len(p)); {
		number := (offset + done) / cell
		row, first := int(number/h.Columns), number%h.Columns
		columns := min(bandColumns, h.Columns-first, (offset+int64(len(p))-1)/cell+1-number)
		cells, cards := make([]byte, columns*cell), h.cards(first, columns, nil)
		if len(h.readRow(cells, row, first, cards)) > 0 {
			err = errors.Join(err, h.rebuild(first, cards, row, func(r int, i int64, healed []byte) error {
				if r == row {
					copy(cells[i*cell:], healed)
				}
				return nil
			}))
		}
		done += int64(copy(p[done:], cells[(offset+done)%cell:]))
	}
	if err != nil {
		return 0, ErrBeyondReach
	}
	return len(p), nil
}

// cards returns nil for a column that has no intact card. If damaged is not nil, it counts the bad ones in all of File's tables.
func (h Healer) cards(first, columns int64, damaged *int64) []format.Card {
	cards := make([]format.Card, columns)
	for _, file := range h.files() {
		for table := 0; table < h.Tables && (damaged != nil || slices.ContainsFunc(cards, func(c format.Card) bool { return c == nil })); table++ {
			run := make([]byte, columns*h.CardSize())
			ReadAroundFaults(file, run, h.CardAt(table, first))
			for i := range columns {
				if card := format.Card(run[i*h.CardSize():][:h.CardSize()]); h.Owns(card, h.CardAt(table, first+i)) {
					cards[i] = card
				} else if damaged != nil {
					*damaged++
				}
			}
		}
		damaged = nil
	}
	return cards
}

// readRow lists the cells that their cards disown, or that cannot be read. One without a card is believed.
func (h Healer) readRow(cells []byte, row int, first int64, cards []format.Card) (bad []int64) {
	stored, at := storedPart(h.Trailer, cells, row, first), h.CellAt(row, first)
	whole := ReadAroundFaults(h.File, stored, at)
	for i, card := range cards {
		own := stored[min(i*cell, len(stored)):min((i+1)*cell, len(stored))]
		if card != nil && !card.Vouches(row, cells[i*cell:][:cell]) || !whole && !ReadAroundFaults(h.File, own, at+int64(i*cell)) {
			bad = append(bad, int64(i))
		}
	}
	return bad
}

// rebuild hands over what File's bad data cells in a band should hold. It fails
// if one of those in the row wanted, or with -1 in any row, stays bad.
func (h Healer) rebuild(first int64, cards []format.Card, wanted int, healed func(row int, i int64, cell []byte) error) error {
	rebuilding <- struct{}{}
	defer func() { <-rebuilding }()
	b := band{Healer: h, first: first, cards: cards, bad: make([][]int, len(cards)), missing: make([][]int, len(cards))}
	b.read()
	if err := b.solve(); err != nil {
		return err
	}
	var lost error
	for i, rows := range b.bad {
		for _, row := range rows {
			switch c := b.rows[row][i*cell:][:cell]; {
			case row >= h.DataRows:
			case cards[i] != nil && cards[i].Vouches(row, c):
				if err := healed(row, int64(i), storedPart(h.Trailer, c, row, first+int64(i))); err != nil {
					return err
				}
			case row == wanted || wanted < 0:
				lost = ErrBeyondReach
			}
		}
	}
	return lost
}

// band is all rows of some neighbouring columns.
type band struct {
	Healer
	first int64
	cards []format.Card
	rows  [][]byte
	// For each column, the rows that are bad in File, and those of them that Spare lacks too.
	bad, missing [][]int
}

func (b *band) read() {
	b.rows = slices.Collect(slices.Chunk(make([]byte, b.Rows()*len(b.cards)*cell), len(b.cards)*cell))
	for row, cells := range b.rows {
		for _, i := range b.readRow(cells, row, b.first, b.cards) {
			b.bad[i] = append(b.bad[i], row)
			spare := Healer{Trailer: b.Trailer, File: b.Spare}
			if b.Spare == nil || b.cards[i] == nil || len(spare.readRow(cells[i*cell:][:cell], row, b.first+i, b.cards[i:i+1])) > 0 {
				b.missing[i] = append(b.missing[i], row)
			}
		}
	}
}

// solve fills in the missing data cells of each run of columns that miss the same rows.
func (b *band) solve() error {
	code, err := newCode(b.Trailer)
	for from, to := 0, 1; from < len(b.missing) && err == nil; from, to = to, to+1 {
		for to < len(b.missing) && slices.Equal(b.missing[to], b.missing[from]) {
			to++
		}
		if len(b.missing[from]) == 0 || len(b.missing[from]) > b.ParityRows {
			continue
		}
		shards := make([][]byte, len(b.rows))
		for row, cells := range b.rows {
			shards[row] = cells[from*cell : to*cell : to*cell]
		}
		for _, row := range b.missing[from] {
			shards[row] = shards[row][:0] // rebuilt where it is
		}
		err = code.ReconstructData(shards)
	}
	return err
}

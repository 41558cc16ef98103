// Package parity writes a sealed blob's trailer, and rebuilds damaged cells from
// it. To it a blob is only bytes: it knows no record, and keeps no state.
package parity

import (
	"context"
	"io"
	"slices"

	"github.com/klauspost/reedsolomon"

	"lz78fs/store/internal/format"
)

const (
	cell = format.CellSize
	// A pass over all rows takes at most this many columns, and this much memory for their parity.
	passColumns, passMemory = 256, 8 << 20
)

func newCode(t format.Trailer) (reedsolomon.Encoder, error) {
	// The cache of inversions would grow with each pattern of damage.
	return reedsolomon.New(t.DataRows, t.ParityRows, reedsolomon.WithCauchyMatrix(), reedsolomon.WithInversionCache(false), reedsolomon.WithMaxGoroutines(1))
}

// Write computes the trailer of the bytes in data, and hands it to put in pieces.
func Write(ctx context.Context, t format.Trailer, data io.ReaderAt, put func(p []byte, offset int64) error) error {
	code, err := newCode(t)
	if err != nil {
		return err
	}
	width := min(t.Columns, passColumns, passMemory/cell/int64(t.ParityRows))
	w := writer{t, code, data, put, make([]byte, int64(1+t.ParityRows)*width*cell), make([]byte, width*t.CardSize())}
	for first := int64(0); first < t.Columns; first += width {
		if err := w.pass(ctx, first, min(width, t.Columns-first)); err != nil {
			return err
		}
	}
	padding := t.Covered
	if t.Tables > 2 {
		padding = t.CardAt(2, t.Columns)
	}
	return put(make([]byte, t.ParityStart()-padding), padding)
}

type writer struct {
	format.Trailer
	code        reedsolomon.Encoder
	data        io.ReaderAt
	put         func(p []byte, offset int64) error
	rows, cards []byte
}

func (w *writer) pass(ctx context.Context, first, columns int64) error {
	clear(w.rows)
	rows := slices.Collect(slices.Chunk(w.rows[:int64(1+w.ParityRows)*columns*cell], int(columns*cell)))
	table := w.cards[:columns*w.CardSize()]
	cards := slices.Collect(slices.Chunk(table, int(w.CardSize())))
	note := func(row int, cells []byte) {
		for i, card := range cards {
			format.Card(card).Note(row, cells[i*cell:][:cell])
		}
	}
	for row := range w.DataRows {
		stored := storedPart(w.Trailer, rows[0], row, first)
		if n, err := w.data.ReadAt(stored, w.CellAt(row, first)); n < len(stored) {
			return err
		}
		note(row, rows[0])
		if err := w.code.EncodeIdx(rows[0], row, rows[1:]); err != nil {
			return err
		} else if err := ctx.Err(); err != nil {
			return err
		}
	}
	for i, cells := range rows[1:] {
		note(w.DataRows+i, cells)
		if err := w.put(cells, w.CellAt(w.DataRows+i, first)); err != nil {
			return err
		}
	}
	for number := range w.Tables {
		for i, card := range cards {
			w.Label(card, w.CardAt(number, first+int64(i)))
		}
		if err := w.put(table, w.CardAt(number, first)); err != nil {
			return err
		}
	}
	return nil
}

// storedPart returns as much of a row's cells as the blob holds, and clears the rest.
func storedPart(t format.Trailer, cells []byte, row int, column int64) []byte {
	if row >= t.DataRows {
		return cells
	}
	length := min(int64(len(cells)), max(t.Covered-t.CellAt(row, column), 0))
	clear(cells[length:])
	return cells[:length]
}

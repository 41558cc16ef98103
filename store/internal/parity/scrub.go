package parity

import (
	"context"
	"errors"
)

// Findings count what is damaged in a sealed blob.
type Findings struct{ DataCells, ParityCells, Cards int64 }

// Scrub compares every cell with its card. If put is not nil, it gets what each bad data cell that can be rebuilt should hold.
func (h Healer) Scrub(ctx context.Context, put func(p []byte, offset int64) error) (found Findings, err error) {
	buffer := make([]byte, min(h.Columns, passColumns)*cell)
	for first := int64(0); first < h.Columns; first += passColumns {
		columns := min(passColumns, h.Columns-first)
		cards, hit := h.cards(first, columns, &found.Cards), make([]bool, columns)
		for row := 0; row < h.Rows() && ctx.Err() == nil; row++ {
			for _, i := range h.readRow(buffer[:columns*cell], row, first, cards) {
				if row >= h.DataRows {
					found.ParityCells++
				} else {
					found.DataCells++
					hit[i/bandColumns] = true
				}
			}
		}
		for from := int64(0); from < columns && put != nil && ctx.Err() == nil; from += bandColumns {
			if !hit[from/bandColumns] {
				continue
			}
			err := h.rebuild(first+from, cards[from:min(from+bandColumns, columns)], -1, func(row int, i int64, healed []byte) error {
				return put(healed, h.CellAt(row, first+from+i))
			})
			if err != nil && !errors.Is(err, ErrBeyondReach) {
				return found, err
			}
		}
		if ctx.Err() != nil {
			break
		}
	}
	return found, ctx.Err()
}

package parity

import (
	"iter"
	"slices"
)

// The first column holds the header, so its parity cells differ from one seal to the next.
// They tell whether the cards in a file belong to the parity beside them.

// disownedParity lists the parity rows whose first cell in File is not what the card says.
func (h Healer) disownedParity() (rows []int) {
	cards, buffer := h.cards(0, 1, nil), make([]byte, cell)
	for row := h.DataRows; row < h.Rows(); row++ {
		if cards[0] == nil || len(h.readRow(buffer, row, 0, cards)) > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

// HoldsOwnParity reports whether File has a parity cell that only this seal can have written.
func (h Healer) HoldsOwnParity() bool { return len(h.disownedParity()) < h.ParityRows }

// RivalStarts yields the blob's first length bytes by each parity cell that the card disowns.
// They are noise if that cell is damaged, and another header if it is of another seal.
func (h Healer) RivalStarts(length int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		disowned := h.disownedParity()
		if len(disowned) == 0 {
			return
		}
		code, err := newCode(h.Trailer)
		if err != nil {
			return
		}
		startOf := func(row int) []byte {
			start := make([]byte, length)
			ReadAroundFaults(h.File, storedPart(h.Trailer, start, row, 0), h.CellAt(row, 0))
			return start
		}
		data := make([][]byte, h.Rows())
		for row := 1; row < h.DataRows; row++ {
			data[row] = startOf(row)
		}
		for _, row := range disowned {
			shards := slices.Clone(data)
			shards[row] = startOf(row)
			if code.ReconstructData(shards) == nil && !yield(shards[0]) {
				return
			}
		}
	}
}

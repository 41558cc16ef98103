package format

import "testing"

func eachLength(try func(covered int64)) {
	for covered := int64(LongHeaderSize); covered < 1<<50; covered += 1 + covered/300 + covered>>34<<32 {
		try(covered)
		try(covered | (CellSize - 1))
		try(covered | (CellSize - 1) + 2)
	}
}

func TestATrailerCostsNoMoreThanPromised(t *testing.T) {
	for _, parity := range []uint8{MinParity, 5, 8, 12, 20, 29, 40, 100, 199, MaxParity} {
		eachLength(func(covered int64) {
			got := newTrailer(covered, parity, 0)
			allowed := float64(covered)*(float64(parity)/400+0.005) + 12<<10
			if float64(got.End()-covered) > allowed || got.Rows() > maxRows || got.ParityRows*400*20 < got.DataRows*int(parity)*19 {
				t.Fatalf("%+v adds %d bytes", got, got.End()-covered)
			}
		})
	}
}

// A burst costs each column least where the rows are long, and most where it crosses from data to parity.
func TestFivePercentOutlastsAnyBurstOfFour(t *testing.T) {
	eachLength(func(covered int64) {
		got := newTrailer(covered, 20, 0)
		burst, dataCells := got.End()/25, ceilDiv(covered, CellSize)
		worst := min(ceilDiv(ceilDiv(burst-1, CellSize)+1, got.Columns), int64(got.DataRows))
		for inData := int64(1); inData <= min(burst, covered); inData += 1 + burst/500 {
			firstCell, inParity := (covered-inData)/CellSize, ceilDiv(max(covered-inData+burst-got.ParityStart(), 0), CellSize)
			for _, column := range []int64{0, firstCell % got.Columns} {
				hits := ceilDiv(dataCells-column, got.Columns) - ceilDiv(max(firstCell-column, 0), got.Columns)
				worst = max(worst, hits+ceilDiv(max(inParity-column, 0), got.Columns))
			}
		}
		if worst > int64(got.ParityRows) || covered+burst > got.CardAt(0, 0) {
			t.Fatalf("%+v can lose %d cells of a column", got, worst)
		}
	})
}

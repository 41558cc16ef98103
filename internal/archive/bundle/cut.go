package bundle

import "math"

// These decide where pieces end. No reader depends on them, but after a change
// most large files would no longer match what an archive already has.
const (
	// maxWholeFile is the size up to which a file is one piece.
	maxWholeFile = 16 << 10

	minPiece, meanPiece, maxPiece = 4 << 10, 16 << 10, 64 << 10
	// gearWindow is how many bytes a gear hash depends on.
	gearWindow = 64
)

// gear holds the first outputs of SplitMix64 from the seed 0.
var gear = func() (table [256]uint64) {
	for i := range table {
		z := uint64(i+1) * 0x9e3779b97f4a7c15
		z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
		z = (z ^ z>>27) * 0x94d049bb133111eb
		table[i] = z ^ z>>31
	}
	return table
}()

// firstPiece is the length of the piece that starts data. Unless nothing follows, data must have maxPiece bytes or more.
func firstPiece(data []byte) int {
	if len(data) <= minPiece {
		return len(data)
	}
	data = data[:min(len(data), maxPiece)]
	var hash uint64
	for _, b := range data[minPiece-gearWindow : minPiece] {
		hash = hash<<1 + gear[b]
	}
	for i, b := range data[minPiece:] {
		if hash = hash<<1 + gear[b]; hash < math.MaxUint64/(meanPiece-minPiece) {
			return minPiece + i + 1
		}
	}
	return len(data)
}

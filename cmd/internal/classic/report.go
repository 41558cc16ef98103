package classic

import (
	"fmt"

	"lz78fs/lz78"
)

// A Report is what -v prints. Each classic program has its own wording and order.
type Report string

// LZ78Report is the same for both directions.
func LZ78Report(magic uint32, stored, plain int64) Report {
	label := "Space saving"
	if magic == lz78.Magic {
		label = "Compression ratio"
	}
	return size("Compressed", stored) + size("Uncompressed", plain) + saving(label, stored, plain)
}

// HuffmanReport is for encoding.
func HuffmanReport(stored, plain int64) Report {
	return size("Uncompressed", plain) + size("Compressed", stored) + saving("Space saving", stored, plain)
}

// DecodedReport is for decoding a Huffman file or a blob.
func DecodedReport(stored, plain int64) Report {
	return size("Compressed", stored) + size("Decompressed", plain) + saving("Space saving", stored, plain)
}

func size(kind string, bytes int64) Report {
	return Report(fmt.Sprintf("%s file size: %d bytes\n", kind, bytes))
}

func saving(label string, stored, plain int64) Report {
	percent := 0.0
	if plain > 0 {
		percent = 100 * (1 - float64(stored)/float64(plain))
	}
	return Report(fmt.Sprintf("%s: %.2f%%\n", label, percent))
}

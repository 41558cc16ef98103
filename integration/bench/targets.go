package main

import "fmt"

// target bounds a measure or, if under is set, its ratio to another.
type target struct {
	what        string
	over, under cell
	atLeast     bool
	bound       float64
}

func faster(what, measure, subject, peer string, bound float64) target {
	return target{what + " ÷ " + peer, cell{measure, subject}, cell{measure, peer}, true, bound}
}

func atMost(what string, over, under cell, bound float64) target {
	return target{what: what, over: over, under: under, bound: bound}
}

const cacheMiB = 128

var targets = []target{
	{"LZ78 encode ÷ compress/lzw", cell{"LZ78 encode, MB/s", compressible}, cell{"compress/lzw encode, MB/s", compressible}, true, 2.2},
	{"LZ78 decode ÷ compress/lzw", cell{"LZ78 decode, MB/s", compressible}, cell{"compress/lzw decode, MB/s", compressible}, true, 6},
	faster("`encode`", encodeSpeed, "LZ78", "compress", 2),
	faster("`decode`", decodeSpeed, "LZ78", "compress", 3),
	{"`decode`, all cores ÷ one", cell{decodeSpeed, "LZ78"}, cell{decodeOneCore, "LZ78"}, true, 1.6},
	{"The same on the corpus ten times over", cell{longDecode, "LZ78"}, cell{longOneCore, "LZ78"}, true, 1.6},
	faster("`encode`, Huffman", encodeSpeed, "Huffman", "compress", 5),
	faster("`decode`, Huffman", decodeSpeed, "Huffman", "compress", 2),
	atMost("`decode` of 10 GiB of zeros, MiB", cell{zerosMemory, "LZ78"}, cell{}, 128),

	faster("`cp` and fsync", copySpeed, ours, btrfs, 1),
	faster("`cp` and fsync", copySpeed, ours, rclone, 2.5),
	faster("`cp` and fsync", copySpeed, ours, mirror, 0.4),
	faster("`cat`", catSpeed, ours, btrfs, 0.8),
	faster("`cat`", catSpeed, ours, rclone, 4),
	faster("`cat`", catSpeed, ours, mirror, 0.25),
	faster("`cp` and fsync, zstd", copySpeed, oursZstd, btrfs, 1),
	faster("`cat`, zstd", catSpeed, oursZstd, btrfs, 1),
	faster("`cp` of random data", randomCopySpeed, ours, mirror, 0.8),
	faster("Random reads", randomReads, ours, btrfs, 1),
	faster("Random write and fsync", syncedWrites, ours, btrfs, 0.6),
	faster("Random write and fsync, 16 KiB chunks", syncedWrites, oursSmall, btrfs, 1.2),
	faster("Sequential 4 KiB writes", smallWriteSpeed, ours, mirror, 0.7),
	faster("Reading again", catAgainSpeed, ours, plainFiles, 0.9),
	atMost("Untar time ÷ mirror", cell{untarTime, ours}, cell{untarTime, mirror}, 1.25),
	atMost("`ls -lR` time ÷ mirror", cell{listTime, ours}, cell{listTime, mirror}, 1.25),
	atMost("`tar` time ÷ mirror", cell{tarTime, ours}, cell{tarTime, mirror}, 1.25),
	{"`cp` within the mount ÷ from outside", cell{innerCopySpeed, ours}, cell{copySpeed, ours}, true, 4},
	{"`cp --sparse=never` within the mount ÷ from outside", cell{rangeCopySpeed, ours}, cell{copySpeed, ours}, true, 4},
	atMost("Latency during a copy, 99th percentile ÷ idle median", cell{busyLatency, ours}, cell{idleLatency, ours}, 20),

	{what: "Size ratio, large file", over: cell{largeRatio, ours}, atLeast: true, bound: 2.5},
	faster("Size ratio with zstd, large file", largeRatio, oursZstd, btrfs, 1),
	faster("Size ratio with zstd, corpus", corpusRatio, oursZstd, btrfs, 1),
	atMost("Growth of random data, %", cell{randomGrowth, ours}, cell{}, 0.2),

	atMost("One-byte edit in 10 GiB, KiB read", cell{editRead, tenGiB}, cell{}, 1024),
	atMost("One-byte edit in 10 GiB, KiB written", cell{editWritten, tenGiB}, cell{}, 1024),
	atMost("Memory with 1 GiB, MiB", cell{streamMemory, oneGiB}, cell{}, cacheMiB+100),
	atMost("Memory with 10 GiB, MiB", cell{streamMemory, tenGiB}, cell{}, cacheMiB+100),
	atMost("Memory with 20,000 files, MiB", cell{filesMemory, fewFiles}, cell{}, cacheMiB+100+20_000/1024),
	atMost("Memory with 200,000 files, MiB", cell{filesMemory, manyFiles}, cell{}, cacheMiB+100+200_000/1024),
	atMost("Cost of a byte written, 10 GiB ÷ 1 GiB", cell{streamWrite, oneGiB}, cell{streamWrite, tenGiB}, 1.2),
	atMost("Cost of a byte read, 10 GiB ÷ 1 GiB", cell{streamRead, oneGiB}, cell{streamRead, tenGiB}, 1.2),
	atMost("Cost of a file created, 200,000 ÷ 20,000", cell{createCost, manyFiles}, cell{createCost, fewFiles}, 1.2),
	atMost("Cost of a file read, 200,000 ÷ 20,000", cell{visitCost, manyFiles}, cell{visitCost, fewFiles}, 1.2),
	atMost("Idle CPU time, s", cell{idleCPU, tenGiB}, cell{}, 0),
}

// row is the target's line in the report, or empty if it was not measured.
func (t target) row(r *results) string {
	samples := r.samples[t.over]
	if t.under != (cell{}) {
		samples = r.ratios(t.over, t.under)
	}
	if len(samples) == 0 {
		return ""
	}
	sign, met := "≤", median(samples) <= t.bound
	if t.atLeast {
		sign, met = "≥", median(samples) >= t.bound
	}
	verdict := "**missed**"
	if met {
		verdict = "met"
	}
	return fmt.Sprintf("| %s | %s | %s %g | %s |\n", t.what, spread(samples), sign, t.bound, verdict)
}

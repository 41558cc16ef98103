package main

import (
	"fmt"

	"lz78fs/lz78"
)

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

func spaceTargets() (all []target) {
	for _, kind := range kindNames {
		bound := 1.0
		if kind == executables {
			bound = 0.97
		}
		all = append(all, faster("Size ratio, "+kind, kind, ours, btrfs, bound), faster("Size ratio with lz78:9, "+kind, kind, oursBest, oursZstd6, 1))
	}
	return append(all, faster("Size ratio, "+sourceFiles, sourceFiles, ours, oursZstd, 1),
		faster("Size ratio with zstd, "+silesia, silesia, oursZstd, btrfs, 1))
}

// codecTargets holds the fastest level to the default's speed targets too, as it is the one to choose for speed.
func codecTargets() (all []target) {
	against := func(codec, peer, direction, kind string, bound float64) target {
		return target{codec + direction + ", " + kind + " ÷ " + peer, cell{codec + direction, kind}, cell{peer + direction, kind}, true, bound}
	}
	for _, level := range []int{lz78.DefaultLevel, lz78.MinLevel} {
		for _, direction := range []string{encodes, decodes} {
			for _, kind := range kindNames {
				all = append(all, against(levelName(level), fastestZstd, direction, kind, 1))
			}
		}
	}
	for _, kind := range kindNames {
		best := levelName(lz78.MaxLevel) + encodes
		all = append(all, target{what: best + ", " + kind + ", MB/s", over: cell{best, kind}, atLeast: true, bound: 15})
	}
	return append(all, against(classicCodec, lzwCodec, encodes, compressible, 2.2), against(classicCodec, lzwCodec, decodes, compressible, 6))
}

var targets = []target{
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
	faster("`cat`", catSpeed, ours, btrfs, 0.9),
	faster("`cat`", catSpeed, ours, rclone, 4),
	faster("`cat`", catSpeed, ours, mirror, 0.25),
	faster("`cp` and fsync, zstd", copySpeed, oursZstd, btrfs, 1),
	faster("`cat`, zstd", catSpeed, oursZstd, btrfs, 1),
	faster("`cp` of random data", randomCopySpeed, ours, other, 1),
	faster("Random reads", randomReads, ours, btrfs, 1),
	faster("Random write and fsync", syncedWrites, ours, btrfs, 0.6),
	faster("Random write and fsync, 16 KiB chunks", syncedWrites, oursSmall, btrfs, 1.2),
	faster("Sequential 4 KiB writes", smallWriteSpeed, ours, mirror, 0.7),
	faster("Sequential 4 KiB writes", smallWriteSpeed, ours, btrfs, 0.4),
	faster("Reading again", catAgainSpeed, ours, plainFiles, 0.9),
	atMost("Untar time ÷ mirror", cell{untarTime, ours}, cell{untarTime, mirror}, 0.75),
	atMost("`ls -lR` time ÷ mirror", cell{listTime, ours}, cell{listTime, mirror}, 0.7),
	atMost("`tar` time ÷ mirror", cell{tarTime, ours}, cell{tarTime, mirror}, 0.7),
	atMost("`git status` again, time ÷ backing", cell{statusTime, ours}, cell{statusTime, plainFiles}, 1.5),
	atMost("`grep -r` again, time ÷ backing", cell{grepTime, ours}, cell{grepTime, plainFiles}, 3),
	atMost("`rm -r` time ÷ mirror", cell{removeTime, ours}, cell{removeTime, mirror}, 0.8),
	{"`cp` within the mount ÷ from outside", cell{innerCopySpeed, ours}, cell{copySpeed, ours}, true, 4},
	{"`cp --sparse=never` within the mount ÷ from outside", cell{rangeCopySpeed, ours}, cell{copySpeed, ours}, true, 4},
	atMost("Latency during a copy, 99th percentile ÷ idle median", cell{busyLatency, ours}, cell{idleLatency, ours}, 20),

	atMost("Untar time over the slow link ÷ bare share", cell{linkUntarTime, ours}, cell{linkUntarTime, bareShare}, 1.15),
	faster("Real logs in over the slow link", linkCopyIn, ours, bareShare, 7.5),
	faster("Real logs out over the slow link", linkCopyOut, ours, bareShare, 7.5),

	faster("Open, append, close", appendRate, ours, mirror, 0.7),
	atMost("Bytes written for each appended", cell{appendWritten, ours}, cell{}, 3),
	atMost("Bytes written for a line every 10 s", cell{slowLineCost, ours}, cell{}, 1024),
	atMost("Append time over the slow link ÷ bare share", cell{linkAppendTime, ours}, cell{linkAppendTime, bareShare}, 1.7),
	faster("Append and fsync", syncedAppendRate, ours, btrfs, 1.5),
	faster("Random write and fsync, sustained", sustainedWrites, ours, btrfs, 1.5),
	faster("SQLite inserts", sqliteRate, ours, btrfs, 1.3),
	atMost("Space of a log built line by line ÷ a fresh copy", cell{builtLogSpace, ours}, cell{freshLogSpace, ours}, 1.1),
	atMost("Cost of a line, 1,000 files ÷ one", cell{appendRate, ours}, cell{manyFilesRate, ours}, 1.5),

	faster("Sealing", sealSpeed, sealed, par2, 10),
	faster("`cat`, sealed", sealedCat, sealed, unsealed, 1),
	faster("`cat` beside recompress", sealedCat, besideJob, unsealed, 0.5),
	faster("`cp` beside recompress", besideCopy, besideJob, unsealed, 0.5),
	atMost("A writer's wait for recompress, ms", cell{writerDelay, besideJob}, cell{}, 100),
	atMost("Memory sealing 10 GiB, MiB", cell{sealMemory, tenGiB}, cell{}, 100),

	faster("Size ratio with zstd, large file", largeRatio, oursZstd, btrfs, 1),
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

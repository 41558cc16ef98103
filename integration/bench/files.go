package main

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"time"
)

const (
	copySpeed       = "cp and fsync, MB/s"
	catSpeed        = "cat, MB/s"
	catAgainSpeed   = "cat again, MB/s"
	largeRatio      = "Size ratio, large file"
	corpusRatio     = "Size ratio, corpus"
	innerCopySpeed  = "cp within the mount, MB/s"
	rangeCopySpeed  = "cp --sparse=never within the mount, MB/s"
	randomReads     = "Random 4 KiB reads a second"
	syncedWrites    = "Random 4 KiB writes with fsync a second"
	smallWriteSpeed = "Sequential 4 KiB writes, MB/s"
	randomCopySpeed = "cp and fsync of random data, MB/s"
	randomGrowth    = "Growth of random data, %"

	block = 4096
)

// copyIn returns the speed of cp and then fsync.
func (s *subject) copyIn(from, to string, size int, flags ...string) (float64, error) {
	seconds, err := timed(func() error {
		return errors.Join(s.exec("cp", append(flags, from, s.path(to))...), s.exec("sync", s.path(to)))
	})
	return megabytesPerSecond(size, seconds), err
}

func (s *subject) cat(name string, size int) (float64, error) {
	seconds, err := timed(func() error { return s.exec("cat", s.path(name)) })
	return megabytesPerSecond(size, seconds), err
}

// measure records a figure and, under a name of its own if there is one, the CPU time that it took.
func (s *subject) measure(name, cpuName string, work func() (float64, error)) error {
	before := machineCPU()
	value, err := work()
	if err != nil {
		return err
	}
	if s.record(name, value); cpuName != "" {
		s.record(cpuName, machineCPU()-before)
	}
	return nil
}

// verify reads a file that should hold want, repeated to size.
func (s *subject) verify(name string, want []byte, size int) (err error) {
	f, err := os.Open(s.path(name))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	piece := make([]byte, 128<<10)
	for offset := 0; ; {
		n, err := io.ReadFull(f, piece)
		if !bytes.HasPrefix(want[offset%len(want):], piece[:n]) {
			return errWrongData
		}
		if offset += n; err != nil && offset != size {
			return errors.Join(errWrongData, err)
		} else if err != nil {
			return nil
		}
	}
}

func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (s *subject) recordRatio(measure string, plain int) func() error {
	return func() error {
		stored, err := s.stored()
		s.record(measure, float64(plain)/stored)
		return err
	}
}

func largeFile(s *subject) error {
	data := s.data.large
	step := func(name, cpuName string, work func() (float64, error)) func() error {
		return func() error { return s.measure(name, cpuName, work) }
	}
	cat := func() (float64, error) { return s.cat("large", len(data)) }
	copyWithin := func(measure string, flags ...string) func() error {
		return func() error {
			return inOrder(s.remount,
				step(measure, "", func() (float64, error) { return s.copyIn(s.path("large"), "copy", len(data), flags...) }),
				s.remount, func() error { return errors.Join(s.verify("copy", data, len(data)), os.Remove(s.path("copy"))) })
		}
	}
	err := inOrder(
		step(copySpeed, "CPU time of that cp, s", func() (float64, error) { return s.copyIn(s.data.largePath, "large", len(data)) }),
		s.remount, s.recordRatio(largeRatio, len(data)),
		step(catSpeed, "CPU time of that cat, s", cat), step(catAgainSpeed, "", cat),
		func() error { return s.verify("large", data, len(data)) },
		s.remount, step(randomReads, "", s.readAtRandom))
	if err != nil {
		return err
	}
	if s.daemon != nil {
		s.record("Peak memory of the daemon so far, MiB", s.peak)
	}
	if s.name == rclone {
		s.results.note("%s cannot change a file without a cache of plain copies, so it has no figure for random writes or inner copies.", rclone)
		return nil
	}
	return inOrder(copyWithin(innerCopySpeed), copyWithin(rangeCopySpeed, "--sparse=never"), s.remount, s.writeAtRandom)
}

// perSecond repeats an operation on random blocks of the large file, count times or for three seconds.
func (s *subject) perSecond(flags, count int, operation func(f *os.File, offset int) error) (float64, error) {
	f, err := os.OpenFile(s.path("large"), flags, 0)
	if err != nil {
		return 0, err
	}
	random, start, done := rand.New(rand.NewPCG(1, uint64(count))), time.Now(), 0
	for ; done < count && err == nil && time.Since(start) < 3*time.Second; done++ {
		err = operation(f, random.IntN(len(s.data.large)/block)*block)
	}
	return float64(done) / time.Since(start).Seconds(), errors.Join(err, f.Close())
}

func (s *subject) readAtRandom() (float64, error) {
	got := make([]byte, block)
	return s.perSecond(os.O_RDONLY, 3000, func(f *os.File, offset int) error {
		_, err := f.ReadAt(got, int64(offset))
		return errors.Join(err, sameData(got, s.data.large[offset:][:block]))
	})
}

func (s *subject) writeAtRandom() error {
	want := bytes.Clone(s.data.large)
	rate, err := s.perSecond(os.O_WRONLY, 600, func(f *os.File, offset int) error {
		copy(want[offset:][:block], s.data.logs[offset%len(s.data.logs):])
		_, err := f.WriteAt(want[offset:][:block], int64(offset))
		return errors.Join(err, f.Sync())
	})
	if err != nil {
		return err
	}
	s.record(syncedWrites, rate)
	return errors.Join(s.remount(), s.verify("large", want, len(want)))
}

func randomData(s *subject) error {
	size := len(s.data.random)
	corpus, err := os.Stat(s.data.corpusPath)
	if err != nil {
		return err
	}
	return inOrder(func() error {
		return s.measure(randomCopySpeed, "", func() (float64, error) { return s.copyIn(s.data.randomPath, "random", size) })
	}, s.remount, func() error {
		stored, err := s.stored()
		s.record(randomGrowth, 100*(stored/float64(size)-1))
		return errors.Join(err, s.verify("random", s.data.random, size), os.Remove(s.path("random")))
	}, func() error {
		_, err := s.copyIn(s.data.corpusPath, "corpus", 0)
		return err
	}, s.remount, s.recordRatio(corpusRatio, int(corpus.Size())))
}

// writeFile writes data, repeated to size, in pieces, and syncs.
func (s *subject) writeFile(name string, data []byte, size, piece int) (float64, error) {
	seconds, err := timed(func() error {
		f, err := os.OpenFile(s.path(name), os.O_CREATE|os.O_WRONLY|os.O_TRUNC, 0o644)
		if err != nil {
			return err
		}
		for offset := 0; offset < size && err == nil; offset += piece {
			_, err = f.Write(data[offset%len(data):][:piece])
			err = errors.Join(err, s.ctx.Err())
		}
		return errors.Join(err, f.Sync(), f.Close())
	})
	return megabytesPerSecond(size, seconds), err
}

func smallWrites(s *subject) error {
	const part = 16 * mebibyte
	data := slices.Concat(s.data.source[:part], s.data.executables[:part], s.data.logs[:part])
	return inOrder(func() error {
		return s.measure(smallWriteSpeed, "", func() (float64, error) { return s.writeFile("f", data, len(data), block) })
	}, s.remount, func() error { return s.verify("f", data, len(data)) })
}

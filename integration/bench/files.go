package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	copySpeed       = "cp and fsync, MB/s"
	catSpeed        = "cat, MB/s"
	catAgainSpeed   = "cat again, MB/s"
	largeRatio      = "Size ratio, large file"
	userCatSpeed    = "cat with the read-ahead of a daemon without root, MB/s"
	innerCopySpeed  = "cp within the mount, MB/s"
	rangeCopySpeed  = "cp --sparse=never within the mount, MB/s"
	randomReads     = "Random 4 KiB reads a second"
	syncedWrites    = "Random 4 KiB writes with fsync a second"
	smallWriteSpeed = "Sequential 4 KiB writes, MB/s"
	randomCopySpeed = "cp and fsync of random data, MB/s"
	randomGrowth    = "Growth of random data, %"

	block = 4096
)

func largeFile(s *subject) error {
	data := s.data.large
	cat := func() (float64, error) { return s.cat("large", len(data)) }
	copyWithin := func(measure string, flags ...string) func() error {
		return func() error {
			return inOrder(s.remount,
				s.step(measure, "", func() (float64, error) { return s.copyIn(s.path("large"), "copy", len(data), flags...) }),
				s.remount, func() error { return errors.Join(s.verify("copy", data, len(data)), os.Remove(s.path("copy"))) })
		}
	}
	empty, err := s.stored()
	if err != nil {
		return err
	}
	err = inOrder(
		s.step(copySpeed, "CPU time of that cp, s", func() (float64, error) { return s.copyIn(s.data.largePath, "large", len(data)) }),
		s.remount, s.recordRatio(largeRatio, len(data), empty),
		s.step(catSpeed, "CPU time of that cat, s", cat), s.step(catAgainSpeed, "", cat),
		func() error { return s.verify("large", data, len(data)) },
		s.remount, s.step(randomReads, "", s.readAtRandom))
	if err != nil {
		return err
	}
	if s.daemon != nil {
		s.record("Peak memory of the daemon so far, MiB", s.peak)
	}
	if s.isOurs() && os.Geteuid() == 0 {
		if err := inOrder(s.remount, s.narrowReadAhead, s.step(userCatSpeed, "", cat)); err != nil {
			return err
		}
	}
	if s.name == rclone {
		s.results.note("%s cannot change a file without a cache of plain copies, so it has no figure for random writes or inner copies.", rclone)
		return nil
	}
	return inOrder(copyWithin(innerCopySpeed), copyWithin(rangeCopySpeed, "--sparse=never"), s.remount,
		func() error { return s.writeAtRandom(syncedWrites, 600, 3*time.Second) })
}

// narrowReadAhead puts back the kernel's default, which only a root daemon can raise.
func (s *subject) narrowReadAhead() error {
	var st unix.Stat_t
	if err := unix.Stat(s.dir, &st); err != nil {
		return err
	}
	return os.WriteFile(fmt.Sprintf("/sys/class/bdi/0:%d/read_ahead_kb", unix.Minor(st.Dev)), []byte("128"), 0)
}

// perSecond repeats an operation on random blocks of the large file, count times or until the limit.
func (s *subject) perSecond(flags, count int, limit time.Duration, operation func(f *os.File, offset int) error) (float64, error) {
	f, err := os.OpenFile(s.path("large"), flags, 0)
	if err != nil {
		return 0, err
	}
	random, start, done := rand.New(rand.NewPCG(1, uint64(count))), time.Now(), 0
	for ; done < count && err == nil && time.Since(start) < limit; done++ {
		err = operation(f, random.IntN(len(s.data.large)/block)*block)
	}
	return float64(done) / time.Since(start).Seconds(), errors.Join(err, f.Close())
}

func (s *subject) readAtRandom() (float64, error) {
	got := make([]byte, block)
	return s.perSecond(os.O_RDONLY, 3000, 3*time.Second, func(f *os.File, offset int) error {
		_, err := f.ReadAt(got, int64(offset))
		return errors.Join(err, sameData(got, s.data.large[offset:][:block]))
	})
}

func (s *subject) writeAtRandom(measure string, count int, limit time.Duration) error {
	want := bytes.Clone(s.data.large)
	rate, err := s.perSecond(os.O_WRONLY, count, limit, func(f *os.File, offset int) error {
		copy(want[offset:][:block], s.data.logs[offset%len(s.data.logs):])
		_, err := f.WriteAt(want[offset:][:block], int64(offset))
		return errors.Join(err, f.Sync())
	})
	if err != nil {
		return err
	}
	s.record(measure, rate)
	return errors.Join(s.remount(), s.verify("large", want, len(want)))
}

func randomData(s *subject) error {
	size := len(s.data.random)
	copyIn := s.step(randomCopySpeed, "", func() (float64, error) { return s.copyIn(s.data.randomPath, "random", size) })
	return inOrder(copyIn, s.remount, func() error {
		stored, err := s.stored()
		s.record(randomGrowth, 100*(stored/float64(size)-1))
		return errors.Join(err, s.verify("random", s.data.random, size))
	})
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
	write := s.step(smallWriteSpeed, "", func() (float64, error) { return s.writeFile("f", data, len(data), block) })
	return inOrder(write, s.remount, func() error { return s.verify("f", data, len(data)) })
}

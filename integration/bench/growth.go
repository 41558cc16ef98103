package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

const (
	bytesSection, filesSection, coresSection = "Growth in bytes", "Growth in files", "Cores"

	oneGiB, tenGiB         = "1 GiB", "10 GiB"
	oneGiBBare, tenGiBBare = "backing, 0.25 GiB", "backing, 2.5 GiB"
	fewFiles, manyFiles    = "20,000 files", "200,000 files"
	oneCore, allCores      = "one core", "all cores"

	streamWrite   = "Write and fsync, MB/s"
	streamRead    = "Read, MB/s"
	streamMemory  = "Peak memory of the daemon, MiB"
	editRead      = "One-byte edit and fsync: KiB read"
	editWritten   = "One-byte edit and fsync: KiB written"
	idleCPU       = "CPU time in 5 idle seconds, s"
	createCost    = "Create and write, µs a file"
	visitCost     = "stat and read, µs a file"
	filesMemory   = "Peak memory of the daemon with all inodes held, MiB"
	filesPerDir   = 200
	smallFileSize = 2000
)

func (b *bench) growth() error {
	for range min(b.Rounds, b.GrowthRounds) {
		for _, run := range []func(*subject) error{
			stream(oneGiB, b.scaled(1<<30)), stream(tenGiB, b.scaled(10<<30)),
			manySmall(fewFiles, b.scaled(20_000)), manySmall(manyFiles, b.scaled(200_000)),
		} {
			s := b.newSubject(ours)
			if err := s.use(func() error { return run(s) }); err != nil {
				return err
			}
		}
		for _, run := range []func(*subject) error{bareStream(oneGiBBare, b.scaled(1<<30)), bareStream(tenGiBBare, b.scaled(10<<30))} {
			s := b.newSubject(plainFiles)
			if err := s.use(func() error { return run(s) }); err != nil {
				return err
			}
		}
		if err := errors.Join(b.onCores(oneCore, onOneCore()), b.onCores(allCores, nil)); err != nil {
			return err
		}
	}
	return nil
}

// interleaved mixes the three kinds of data finely, so that any length holds equal parts.
func (d *dataSet) interleaved() (mixed []byte) {
	for offset := 0; offset < len(d.source); offset += mebibyte {
		for _, part := range [][]byte{d.source, d.executables, d.logs} {
			mixed = append(mixed, part[offset:][:mebibyte]...)
		}
	}
	return mixed
}

func stream(label string, size int) func(*subject) error {
	return func(s *subject) error {
		add := func(measure string, value float64) { s.results.add(bytesSection, measure, label, value) }
		data := s.data.interleaved()
		writing, err := s.writeFile("f", data, size, 128<<10)
		if err = errors.Join(err, s.remount()); err != nil {
			return err
		}
		reading, err := s.cat("f", size)
		if err = errors.Join(err, s.verify("f", data, size), s.remount()); err != nil {
			return err
		}
		add(streamWrite, writing)
		add(streamRead, reading)
		add(streamMemory, s.peak)

		// These count all that the daemon reads and writes, its traffic with the kernel too.
		counters := fmt.Sprintf("/proc/%d/io", s.pid())
		read, written := procField(counters, "rchar"), procField(counters, "wchar")
		f, err := os.OpenFile(s.path("f"), os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = f.WriteAt([]byte{0xFF}, int64(size/2+12345))
		err = errors.Join(err, f.Sync(), f.Close())
		time.Sleep(time.Second) // for the release
		add(editRead, (procField(counters, "rchar")-read)/1024)
		add(editWritten, (procField(counters, "wchar")-written)/1024)

		if err = errors.Join(err, s.remount()); err == nil {
			err = finish(s.recompress(s.ctx, "--parity", "5%", s.dir))
			add(sealMemory, peakMiB(s.pid()))
		}
		if label == tenGiB {
			time.Sleep(time.Second)
			before := processCPU(s.pid())
			time.Sleep(5 * time.Second)
			add(idleCPU, processCPU(s.pid())-before)
		}
		return err
	}
}

// bareStream shows how the backing filesystem itself grows. It gets about as many bytes as the blob holds.
func bareStream(label string, size int) func(*subject) error {
	const sizeRatio = 4
	return func(s *subject) error {
		writing, err := s.writeFile("f", s.data.interleaved(), size/sizeRatio, 128<<10)
		if err != nil {
			return err
		}
		reading, err := s.cat("f", size/sizeRatio)
		s.results.add(bytesSection, streamWrite, label, writing)
		s.results.add(bytesSection, streamRead, label, reading)
		return err
	}
}

func manySmall(label string, count int) func(*subject) error {
	return func(s *subject) error {
		each := func(measure string, do func(i int, path string, content []byte) error) func() error {
			return func() error {
				seconds, err := timed(func() (err error) {
					for i := 0; i < count && err == nil; i++ {
						path := s.path(fmt.Sprintf("%d/file-%d.go", i/filesPerDir, i))
						err = errors.Join(do(i, path, s.data.source[i*500:][:smallFileSize]), s.ctx.Err())
					}
					return err
				})
				s.results.add(filesSection, measure, label, seconds*1e6/float64(count))
				return err
			}
		}
		err := inOrder(each(createCost, func(i int, path string, content []byte) (err error) {
			if i%filesPerDir == 0 {
				err = os.Mkdir(s.path(fmt.Sprint(i/filesPerDir)), 0o755)
			}
			return errors.Join(err, os.WriteFile(path, content, 0o644))
		}), s.remount, each(visitCost, func(_ int, path string, content []byte) error {
			got, err := os.ReadFile(path)
			return errors.Join(err, sameData(got, content))
		}), s.unmount)
		s.results.add(filesSection, filesMemory, label, s.peak)
		return err
	}
}

// onCores confines the daemon and its client alike.
func (b *bench) onCores(label string, launcher []string) error {
	s := b.newSubject(ours)
	s.daemon = slices.Concat(launcher, s.daemon)
	measure := func(name, script string) func() error {
		return func() error {
			command := slices.Concat(launcher, []string{"sh", "-c", script, s.path("large"), s.data.largePath})
			seconds, err := timed(func() error { return s.exec(command[0], command[1:]...) })
			s.results.add(coresSection, name, label, megabytesPerSecond(len(s.data.large), seconds))
			return err
		}
	}
	return s.use(func() error {
		return inOrder(measure(copySpeed, `cp "$1" "$0" && sync "$0"`), s.remount, measure(catSpeed, `cat "$0"`))
	})
}

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	paritySection = "Parity and live recompression"

	sealSpeed   = "Sealing at 5%, MB/s of blob"
	sealMemory  = "Peak memory of the daemon sealing, MiB"
	sealedCat   = "cat of the large file, MB/s"
	besideCopy  = "cp and fsync of the large file, MB/s"
	writerDelay = "Longest open for writing of a file being recompressed, ms"

	unsealed, sealed, besideJob, par2 = "at rest", "sealed", "beside recompress", "par2 create"
)

func (b *bench) parity() error {
	for range b.Rounds {
		s := b.newSubject(ours)
		if err := s.use(func() error { return inOrder(s.sealing, s.besideRecompress) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *subject) recompress(ctx context.Context, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, s.daemon[0], append([]string{"recompress"}, arguments...)...)
	command.Cancel = func() error { return command.Process.Signal(unix.SIGINT) }
	return command
}

func (s *subject) catAs(column string) func() error {
	return func() error {
		speed, err := s.cat("large", len(s.data.large))
		s.results.add(paritySection, sealedCat, column, speed)
		return err
	}
}

func (s *subject) copyAs(column, name string) func() error {
	return func() error {
		speed, err := s.copyIn(s.data.largePath, name, len(s.data.large))
		s.results.add(paritySection, besideCopy, column, speed)
		return err
	}
}

// sealing counts the whole command, with its verification and its syncs.
func (s *subject) sealing() error {
	blob := s.storage + "/large"
	measure := func(column string, work func() error) func() error {
		return func() error {
			info, err := os.Stat(blob)
			if err != nil {
				return err
			}
			seconds, err := timed(work)
			s.results.add(paritySection, sealSpeed, column, megabytesPerSecond(int(info.Size()), seconds))
			return err
		}
	}
	// The first copy only takes memory from the host, which would slow the figure at rest.
	warmUp := func() error {
		_, err := s.copyIn(s.data.largePath, "first", 0)
		return errors.Join(err, s.exec("cat", s.path("first")), os.Remove(s.path("first")))
	}
	steps := []func() error{warmUp, s.copyAs(unsealed, "large"), s.remount, s.catAs(unsealed)}
	if _, err := exec.LookPath("par2"); err != nil {
		s.results.note("par2 could not run: %v", err)
	} else {
		steps = append(steps, measure(par2, func() error { return s.exec("par2", "create", "-q", "-r5", "-n1", blob) }))
	}
	return inOrder(append(steps, measure(sealed, func() error { return finish(s.recompress(s.ctx, "--parity", "5%", s.path("large"))) }),
		s.remount, s.catAs(sealed), func() error { return s.verify("large", s.data.large, len(s.data.large)) })...)
}

func (s *subject) besideRecompress() error {
	const interrupted, gaveWay = "interrupted", "open for writing"
	during := func(ending string, work func() error) error {
		ctx, stop := context.WithCancel(s.ctx)
		defer stop()
		job := s.recompress(ctx, "--codec", "lz78:9", "--parity", "5%", s.path("old"))
		var said strings.Builder
		job.Stdout, job.Stderr = &said, &said
		if err := job.Start(); err != nil {
			return err
		}
		time.Sleep(300 * time.Millisecond)
		err := work()
		if ending == interrupted {
			stop()
		}
		_ = job.Wait() // its words tell more than its status
		if !strings.Contains(said.String(), ending) {
			return fmt.Errorf("recompress was not running all the while: %s", said.String())
		}
		return err
	}
	var delays []float64
	arrive := func() error {
		start := time.Now()
		f, err := os.OpenFile(s.path("old"), os.O_WRONLY, 0)
		if delays = append(delays, time.Since(start).Seconds()*1000); err != nil {
			return err
		}
		return f.Close()
	}
	_, err := s.copyIn(s.data.largePath, "old", 0)
	if err = errors.Join(err, s.remount()); err == nil {
		err = during(interrupted, func() error { return inOrder(s.catAs(besideJob), s.copyAs(besideJob, "new")) })
	}
	for i := 0; i < 5 && err == nil; i++ {
		err = during(gaveWay, arrive)
	}
	if err != nil {
		return err
	}
	s.results.add(paritySection, writerDelay, besideJob, slices.Max(delays))
	return s.verify("old", s.data.large, len(s.data.large))
}

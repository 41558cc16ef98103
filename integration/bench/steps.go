package main

import (
	"bytes"
	"errors"
	"io"
	"os"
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

// step records a figure and, under a name of its own if there is one, the CPU time that it took.
func (s *subject) step(name, cpuName string, work func() (float64, error)) func() error {
	return func() error {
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

// recordRatio leaves out what the filesystem took when it was empty.
func (s *subject) recordRatio(measure string, plain int, empty float64) func() error {
	return func() error {
		stored, err := s.stored()
		s.record(measure, float64(plain)/(stored-empty))
		return err
	}
}

package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const (
	untarTime   = "Untar, s"
	listTime    = "ls -lR, s"
	tarTime     = "tar, s"
	idleLatency = "stat and small read, idle median, µs"
	busyLatency = "The same during a copy, 99th percentile, µs"
)

// script times a script that gets the mount as $0 and the tree's archive as $1.
func (s *subject) script(measure, script string) func() error {
	return s.step(measure, "", func() (float64, error) { return timed(s.untimed(script)) })
}

func (s *subject) untimed(script string) func() error {
	return func() error { return s.exec("bash", "-e", "-o", "pipefail", "-c", script, s.dir, s.data.tarPath) }
}

func sourceTree(s *subject) error {
	small, _, err := s.data.smallFiles()
	if err != nil {
		return err
	}
	return inOrder(
		s.script(untarTime, `tar -C "$0" -xf "$1"`), s.remount,
		s.script(listTime, `ls -lR "$0"`), s.remount,
		// tar reads nothing when it writes straight to /dev/null.
		s.script(tarTime, `tar -C "$0" -c . | cat`),
		s.verifyTree, s.remount, func() error { return s.latency(small) })
}

func (s *subject) verifyTree() (err error) {
	for _, dir := range s.data.treeDirs {
		err = errors.Join(err, s.exec("diff", "-r", filepath.Join(s.data.goSource, dir), s.path(dir)))
	}
	return err
}

// smallFiles lists the tree's files of at most 16 KiB, and adds up the size of all.
func (d *dataSet) smallFiles() (names []string, total int, err error) {
	for _, dir := range d.treeDirs {
		err = errors.Join(err, fs.WalkDir(os.DirFS(d.goSource), dir, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			info, err := entry.Info()
			if err != nil {
				return err
			}
			if total += int(info.Size()); info.Size() <= 16<<10 {
				names = append(names, name)
			}
			return nil
		}))
	}
	return names, total, err
}

// latency reads each file once since the mount, so that the kernel cannot answer alone.
func (s *subject) latency(names []string) error {
	probe := func(first int) (micros []float64, err error) {
		for i := first; i < len(names) && len(micros) < 1000 && err == nil; i += 2 {
			time.Sleep(time.Millisecond)
			var seconds float64
			seconds, err = timed(func() error {
				_, statErr := os.Stat(s.path(names[i]))
				_, readErr := os.ReadFile(s.path(names[i]))
				return errors.Join(statErr, readErr)
			})
			micros = append(micros, seconds*1e6)
		}
		return micros, err
	}
	idle, err := probe(0)
	if err != nil {
		return err
	}
	stop, copied := make(chan struct{}), make(chan error)
	go func() {
		for {
			err := errors.Join(s.exec("cp", s.data.largePath, s.path("large")), os.Remove(s.path("large")))
			select {
			case <-stop:
			default:
				if err == nil {
					continue
				}
			}
			copied <- err
			return
		}
	}()
	time.Sleep(100 * time.Millisecond)
	busy, err := probe(1)
	close(stop)
	if err = errors.Join(err, <-copied); err != nil {
		return err
	}
	s.record(idleLatency, median(idle))
	s.record(busyLatency, quantile(busy, 0.99))
	return nil
}

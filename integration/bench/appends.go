package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	appendsSection = "Small changes"

	appendRate       = "Open, append a line, close: lines a second"
	appendWritten    = "Bytes that the daemon wrote for each byte appended"
	appendFlushes    = "Disk flushes for 1,000 such lines"
	manyFilesRate    = "The same to 1,000 files in turn: lines a second"
	syncedAppendRate = "Append and fsync: lines a second"
	sqliteRate       = "SQLite inserts a second, WAL, synchronous=FULL"
	sustainedWrites  = "Random 4 KiB writes with fsync a second, for 20 s"
	slowLineCost     = "Bytes that the daemon wrote for a line every 10 s"
	builtLogSpace    = "Space of a 20 MB log built line by line, KiB"
	freshLogSpace    = "Space of a fresh copy of it, KiB"
	linkAppendTime   = "Open, append a line, close, ms"
)

// lines repeats the real logs' lines, or without those the generated ones, until there are enough.
func (d *dataSet) lines(count, size int) (lines [][]byte) {
	text := d.logs
	if logs := d.kind(realLogs); logs != nil {
		text = logs.content
	}
	for len(lines) < count || size > 0 {
		for line := range bytes.Lines(text) {
			if lines, size = append(lines, line), size-len(line); len(lines) >= count && size <= 0 {
				break
			}
		}
	}
	return lines
}

// appendEach opens one of files for each line, and returns the lines a second.
func (s *subject) appendEach(lines [][]byte, files ...string) (float64, error) {
	seconds, err := timed(func() error {
		for i, line := range lines {
			// As a shell does it: os.OpenFile would add a poll.
			fd, err := unix.Open(s.path(files[i%len(files)]), unix.O_WRONLY|unix.O_CREAT|unix.O_APPEND|unix.O_CLOEXEC, 0o644)
			if err != nil {
				return err
			}
			_, err = unix.Write(fd, line)
			if err = errors.Join(err, unix.Close(fd), s.ctx.Err()); err != nil {
				return err
			}
		}
		return nil
	})
	return float64(len(lines)) / seconds, err
}

func (s *subject) holds(name string, lines [][]byte) func() error {
	return func() error {
		got, err := os.ReadFile(s.path(name))
		return errors.Join(err, sameData(got, slices.Concat(lines...)))
	}
}

// blobBytesWritten counts what the daemon passes to pwrite during work, which leaves out its answers to the kernel.
func (s *subject) blobBytesWritten(work func() error) (float64, error) {
	before, beforeErr := s.output(s.daemon[0], "stats", "--json", s.dir)
	err := work()
	after, afterErr := s.output(s.daemon[0], "stats", "--json", s.dir)
	return numberAfter(after, ` *"bytes_written"`) - numberAfter(before, ` *"bytes_written"`), errors.Join(beforeErr, err, afterErr)
}

// diskFlushes counts those of the device that backs the run.
func (b *bench) diskFlushes() float64 {
	var st unix.Stat_t
	_ = unix.Stat(b.Dir, &st) // without a device, there are none
	stat, _ := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(st.Dev), unix.Minor(st.Dev)))
	return sumOfFields(string(stat), 15)
}

func appends(s *subject) error {
	s.section = appendsSection
	lines, names := s.data.lines(s.scaled(20_000), 0), make([]string, 1000)
	for i := range names {
		names[i] = fmt.Sprint("log", i)
	}
	one := func() error {
		flushes := s.diskFlushes()
		rate, err := s.appendEach(lines, "one")
		s.record(appendRate, rate)
		s.record(appendFlushes, (s.diskFlushes()-flushes)*1000/float64(len(lines)))
		return err
	}
	if appendAll := one; s.name == ours {
		one = func() error {
			written, err := s.blobBytesWritten(appendAll)
			s.record(appendWritten, written/float64(len(slices.Concat(lines...))))
			return err
		}
	}
	return inOrder(one, s.remount, s.holds("one", lines),
		s.step(manyFilesRate, "", func() (float64, error) { return s.appendEach(lines, names...) }), s.remount,
		s.step(syncedAppendRate, "", func() (float64, error) { return s.appendAndSync(lines[:len(lines)/10]) }), s.remount, s.holds("synced", lines[:len(lines)/10]),
		s.step(sqliteRate, "", func() (float64, error) { return s.insert(lines[:len(lines)/10]) }))
}

func (s *subject) appendAndSync(lines [][]byte) (float64, error) {
	f, err := os.OpenFile(s.path("synced"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return 0, err
	}
	seconds, err := timed(func() (err error) {
		for i := 0; i < len(lines) && err == nil; i++ {
			_, err = f.Write(lines[i])
			err = errors.Join(err, f.Sync())
		}
		return err
	})
	return float64(len(lines)) / seconds, errors.Join(err, f.Close())
}

func (s *subject) insert(lines [][]byte) (float64, error) {
	script, path := []byte("pragma journal_mode=wal; pragma synchronous=full; create table log(line);\n"), s.Dir+"/inserts.sql"
	for _, line := range lines {
		script = fmt.Appendf(script, "insert into log values(cast(x'%x' as text));\n", line)
	}
	if err := os.WriteFile(path, script, 0o644); err != nil {
		return 0, err
	}
	seconds, err := timed(func() error { return s.exec("sqlite3", "-bail", s.path("db"), ".read "+path) })
	if err = errors.Join(err, s.remount()); err != nil {
		return 0, err
	}
	found, err := s.output("sqlite3", s.path("db"), "pragma integrity_check; select count(*) from log")
	return float64(len(lines)) / seconds, errors.Join(err, sameData([]byte(strings.Join(strings.Fields(found), " ")), fmt.Append(nil, "ok ", len(lines))))
}

// longChanges runs once: each of its figures already spans many folds.
func (b *bench) longChanges() error {
	for _, name := range b.subjects(ours, btrfs) {
		s := b.newSubject(name)
		s.section = appendsSection
		steps := []func() error{func() error { _, err := s.copyIn(s.data.largePath, "large", 0); return err }, s.remount,
			func() error {
				return s.writeAtRandom(sustainedWrites, 1<<30, time.Duration(b.scaled(int(20*time.Second))))
			}}
		if name == ours {
			steps = append(steps, s.builtLog, s.slowLines)
		}
		if err := s.use(func() error { return inOrder(steps...) }); err != nil && s.fatal() {
			return fmt.Errorf("%s: %w", name, err)
		} else if err != nil {
			s.couldNot("the sustained writes", err)
		}
	}
	return nil
}

func (s *subject) builtLog() error {
	lines := s.data.lines(0, s.scaled(20e6))
	_, err := s.appendEach(lines, "built")
	if err = errors.Join(err, os.WriteFile(s.path("fresh"), slices.Concat(lines...), 0o644), s.remount()); err != nil {
		return err
	}
	for _, file := range [][2]string{{builtLogSpace, "built"}, {freshLogSpace, "fresh"}} {
		usage, duErr := s.output("du", "-k", s.storage+"/"+file[1])
		s.record(file[0], sumOfFields(usage, 0))
		err = errors.Join(err, duErr, s.holds(file[1], lines)())
	}
	return err
}

func (s *subject) slowLines() error {
	lines := s.data.lines(7, 0)
	written, err := s.blobBytesWritten(func() (err error) {
		for i := 0; i < len(lines) && err == nil; i++ {
			time.Sleep(time.Duration(min(i, 1) * s.scaled(int(10*time.Second))))
			_, err = s.appendEach(lines[i:i+1], "built")
		}
		return err
	})
	s.record(slowLineCost, written/float64(len(lines)))
	return err
}

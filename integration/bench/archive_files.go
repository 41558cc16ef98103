package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"
)

const (
	millionsSection = "Many files"

	fileCount    = "Files"
	jobMemory    = "Peak memory of archive, MiB"
	packMemory   = "Peak memory of pack --archive, MiB"
	daemonMemory = "Peak memory of the daemon with every file read, MiB"

	// tinyFileSize keeps the run short. Memory goes with the count of files and pieces, and each file is a piece of its own.
	tinyFileSize = 400
)

// archiveFiles writes the files through a mount, archives them, reads them back, and packs them from there into another archive.
func (b *bench) archiveFiles() error {
	count, backing, second := b.scaled(b.Files), b.at("stored"), b.at("second")
	label, s := humanize.Comma(int64(count))+" files", b.mountOf(backing)
	source, err := joined(b.data.goSource, ".go")
	if err != nil {
		return err
	}
	each := func(do func(i int, path string, content []byte) error) func() error {
		return func() (err error) {
			for i := 0; i < count && err == nil; i++ {
				path := s.path(fmt.Sprintf("project-%d/package-%d/file-%d.go", i/filesPerDir/100, i/filesPerDir, i))
				content := fmt.Appendf(nil, "// %d\n%s", i, source[i*tinyFileSize%(len(source)-tinyFileSize):][:tinyFileSize])
				err = errors.Join(do(i, path, content), b.ctx.Err())
			}
			return err
		}
	}
	write := each(func(i int, path string, content []byte) (err error) {
		if i%filesPerDir == 0 {
			err = os.MkdirAll(filepath.Dir(path), 0o755)
		}
		return errors.Join(err, os.WriteFile(path, content, 0o644))
	})
	read := each(func(_ int, path string, content []byte) error {
		got, err := os.ReadFile(path)
		return errors.Join(err, sameData(got, content))
	})
	job := func(memory, duration string, arguments ...string) func() error {
		return b.recordTime(millionsSection, duration, label, func() error {
			peak, err := peakOf(exec.CommandContext(b.ctx, s.daemon[0], arguments...))
			b.results.add(millionsSection, memory, label, peak)
			return err
		})
	}
	b.results.add(millionsSection, fileCount, label, float64(count))
	return inOrder(b.do("mkdir", backing), func() error { return s.whileMounted(write) },
		job(jobMemory, "archive, s", "archive", backing), b.recordSpace(millionsSection, "The archive, MiB", label, backing),
		func() error {
			s.peak = 0
			err := s.whileMounted(b.recordTime(millionsSection, "Reading every file, s", label, read),
				job(packMemory, "pack --archive from that mount, s", "pack", "--archive", s.dir, second))
			b.results.add(millionsSection, daemonMemory, label, s.peak)
			return err
		}, removing(backing, second))
}

// peakOf runs a command, and asks often for its high-water mark. The figure that wait gives would include this process's own.
func peakOf(command *exec.Cmd) (peak float64, _ error) {
	command.Stderr = os.Stderr
	if err := command.Start(); err != nil {
		return 0, err
	}
	ended := make(chan error)
	go func() { ended <- command.Wait() }()
	for tick := time.Tick(10 * time.Millisecond); ; {
		select {
		case err := <-ended:
			return peak, err
		case <-tick:
			peak = max(peak, peakMiB(command.Process.Pid))
		}
	}
}

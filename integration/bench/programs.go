package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"
)

const (
	programsSection = "Classic programs"
	encodeSpeed     = "Encode, MB/s"
	decodeSpeed     = "Decode, MB/s"
	decodeOneCore   = "Decode on one core, MB/s"
	longDecode      = "Decode of the corpus ten times over, MB/s"
	longOneCore     = "The same on one core, MB/s"
	zerosMemory     = "Peak memory decoding 10 GiB of zeros, MiB"
)

type program struct {
	name           string
	encode, decode []string
}

func (b *bench) programs() error {
	encode, decode := filepath.Join(b.bin, "encode"), filepath.Join(b.bin, "decode")
	programs := []program{
		{"LZ78", []string{encode}, []string{decode}},
		{"Huffman", []string{encode, "--codec", "huffman"}, []string{decode}},
	}
	if _, err := exec.LookPath("compress"); err == nil {
		programs = append(programs, program{"compress", []string{"compress", "-c"}, []string{"compress", "-dc"}})
	} else {
		b.results.note("compress could not run: %v", err)
	}
	corpus, err := os.ReadFile(b.data.corpusPath)
	for round := 0; round < b.Rounds && err == nil; round++ {
		for _, p := range programs {
			err = errors.Join(err, b.measureProgram(p, corpus))
		}
	}
	if err = errors.Join(err, b.measureLongDecode(encode, decode, len(corpus))); err != nil {
		return err
	}
	zeros := filepath.Join(b.Dir, "zeros")
	if err := b.exec("bash", "-c", `set -o pipefail; head -c "$2" /dev/zero | "$0" -o "$1"`, encode, zeros, strconv.Itoa(b.scaled(10<<30))); err != nil {
		return err
	}
	peak, err := b.peakOf(decode, "-i", zeros)
	b.results.add(programsSection, zerosMemory, "LZ78", peak)
	return err
}

// measureLongDecode shows the gain from all cores when the program's start no longer counts.
func (b *bench) measureLongDecode(encode, decode string, corpusSize int) error {
	long := filepath.Join(b.Dir, "long")
	err := b.exec("bash", "-c", `set -o pipefail; for _ in {1..10}; do cat "$1"; done | "$0" -o "$2" && sync`, encode, b.data.corpusPath, long)
	measure := func(name string, command []string) error {
		seconds, err := b.filter(command, long, os.DevNull)
		b.results.add(programsSection, name, "LZ78", megabytesPerSecond(10*corpusSize, seconds))
		return err
	}
	for round := 0; round < b.Rounds && err == nil; round++ {
		err = errors.Join(measure(longDecode, []string{decode}), measure(longOneCore, append(onOneCore(), decode)))
	}
	return errors.Join(err, os.Remove(long))
}

// peakOf watches /proc, because a child's rusage starts from its parent's peak.
func (b *bench) peakOf(name string, arguments ...string) (peak float64, err error) {
	command := exec.CommandContext(b.ctx, name, arguments...)
	if err := command.Start(); err != nil {
		return 0, err
	}
	done := make(chan error)
	go func() { done <- command.Wait() }()
	for {
		select {
		case err := <-done:
			return peak, err
		case <-time.After(5 * time.Millisecond):
			peak = max(peak, peakMiB(command.Process.Pid))
		}
	}
}

// filter runs a command from one file into another.
func (b *bench) filter(command []string, from, to string) (seconds float64, err error) {
	input, err := os.Open(from)
	if err != nil {
		return 0, err
	}
	output, err := os.Create(to)
	if err == nil {
		process := exec.CommandContext(b.ctx, command[0], command[1:]...)
		process.Stdin, process.Stdout = input, output
		seconds, err = timed(func() error { return finish(process) })
		err = errors.Join(err, output.Close())
	}
	return seconds, errors.Join(err, input.Close())
}

func (b *bench) measureProgram(p program, corpus []byte) error {
	encoded, decoded := filepath.Join(b.Dir, "encoded"), filepath.Join(b.Dir, "decoded")
	_, encodeErr := b.filter(p.encode, b.data.corpusPath, encoded)
	_, decodeErr := b.filter(p.decode, encoded, decoded)
	back, readErr := os.ReadFile(decoded)
	info, statErr := os.Stat(encoded)
	if err := errors.Join(encodeErr, decodeErr, readErr, statErr, sameData(back, corpus), os.Remove(decoded), b.exec("sync")); err != nil {
		return err
	}
	for _, run := range []struct {
		measure, input string
		command        []string
	}{
		{encodeSpeed, b.data.corpusPath, p.encode},
		{decodeSpeed, encoded, p.decode},
		{decodeOneCore, encoded, append(onOneCore(), p.decode...)},
	} {
		seconds, err := b.filter(run.command, run.input, os.DevNull)
		if err != nil {
			return err
		}
		b.results.add(programsSection, run.measure, p.name, megabytesPerSecond(len(corpus), seconds))
	}
	b.results.add(programsSection, "Size ratio", p.name, float64(len(corpus))/float64(info.Size()))
	return nil
}

func onOneCore() []string { return []string{"taskset", "-c", "0"} }

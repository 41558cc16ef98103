package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// ticksPerSecond is the unit of the CPU times in /proc.
const ticksPerSecond = 100

// exec runs a program to its end, with its output going to /dev/null.
func (b *bench) exec(program string, arguments ...string) error {
	return finish(exec.CommandContext(b.ctx, program, arguments...))
}

func finish(command *exec.Cmd) error {
	var complaint bytes.Buffer
	command.Stderr = &complaint
	if err := command.Run(); err != nil {
		first, _, _ := strings.Cut(complaint.String(), "\n")
		return fmt.Errorf("%s: %w: %s", command.Args[0], err, first)
	}
	return nil
}

func (b *bench) output(program string, arguments ...string) (string, error) {
	var output strings.Builder
	command := exec.CommandContext(b.ctx, program, arguments...)
	command.Stdout = &output
	err := finish(command)
	return strings.TrimSpace(output.String()), err
}

// procField returns the number after a label in a file of /proc, or 0 without one.
func procField(path, label string) float64 {
	text, _ := os.ReadFile(path)
	return numberAfter(string(text), label)
}

func numberAfter(text, label string) float64 {
	match := regexp.MustCompile(`(?m)^` + label + `\D*(\d+)`).FindStringSubmatch(text)
	if match == nil {
		return 0
	}
	value, _ := strconv.ParseFloat(match[1], 64)
	return value
}

func sumOfFields(line string, indices ...int) (sum float64) {
	fields := strings.Fields(line)
	for _, i := range indices {
		if i < len(fields) {
			value, _ := strconv.ParseFloat(fields[i], 64)
			sum += value
		}
	}
	return sum
}

// machineCPU is the whole machine's busy time, which counts kernel threads too.
func machineCPU() float64 {
	stat, _ := os.ReadFile("/proc/stat")
	return sumOfFields(string(stat), 1, 2, 3, 6, 7) / ticksPerSecond
}

func processCPU(pid int) float64 {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return sumOfFields(string(stat), 13, 14) / ticksPerSecond
}

func peakMiB(pid int) float64 { return procField(fmt.Sprintf("/proc/%d/status", pid), "VmHWM") / 1024 }

func timed(work func() error) (seconds float64, err error) {
	start := time.Now()
	err = work()
	return time.Since(start).Seconds(), err
}

func megabytesPerSecond(bytes int, seconds float64) float64 { return float64(bytes) / 1e6 / seconds }

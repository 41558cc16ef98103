package classic

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"

	"lz78fs/cmd/internal/output"
	"lz78fs/cmd/internal/progress"
	"lz78fs/cmd/internal/text"
)

// A Job is one run's input and output. Reading it reads the input, and writing
// it writes the output.
type Job struct {
	Input  *Input
	Output *output.File

	written int64
	bar     atomic.Pointer[progress.Bar] // nil while none is shown
}

func run(command Command) error {
	flags := command.CommonFlags()
	input, err := openInput(flags.Input)
	if err != nil {
		return err
	}
	defer input.close()
	job := &Job{Input: input}
	if job.Output, err = openOutput(flags.Output, input); err != nil {
		return err
	}
	defer job.cleanUp()
	defer onInterrupt(job.cleanUp)()

	report, err := command.Convert(job)
	if err != nil {
		if _, named := errors.AsType[*fs.PathError](err); !named {
			err = fmt.Errorf("%s: %w", input.name, err)
		}
		return err
	}
	if err := job.Output.Commit(); err != nil {
		return err
	}
	if job.hideProgress(); flags.Verbose {
		fmt.Fprint(os.Stderr, report)
	}
	return nil
}

func openOutput(path Path, input *Input) (*output.File, error) {
	existing, err := os.Stat(string(path))
	if path.isStandard() {
		existing, err = os.Stdout.Stat()
	}
	// A terminal or a socket keeps its two directions apart.
	if err == nil && os.SameFile(existing, input.info) && existing.Mode()&(fs.ModeCharDevice|fs.ModeSocket) == 0 {
		return nil, fmt.Errorf("%s: input and output are the same file; name another output with -o", input.name)
	}
	if path.isStandard() {
		return output.Stdout(), nil
	}
	return output.Create(string(path))
}

// ShowProgress starts a bar for the next total bytes read, or -1 if that is
// unknown. It shows none where that would garble what is typed or printed.
func (j *Job) ShowProgress(label string, total int64) {
	if j.hideProgress(); !j.Output.IsTerminal() && !j.Input.isTerminal() {
		j.bar.Store(progress.Start(label, total))
	}
}

// Advance moves the bar for work that does not go through Read.
func (j *Job) Advance(n int) {
	if bar := j.bar.Load(); bar != nil {
		bar.Add(int64(n))
	}
}

// Warn tells of something that is no failure.
func (j *Job) Warn(warning string) {
	j.hideProgress()
	fmt.Fprintln(os.Stderr, text.Escape(j.Input.name+": "+warning))
}

func (j *Job) hideProgress() {
	if bar := j.bar.Swap(nil); bar != nil {
		bar.Finish()
	}
}

func (j *Job) cleanUp() {
	j.hideProgress()
	j.Output.Discard()
}

func (j *Job) Read(p []byte) (int, error) {
	n, err := j.Input.read(p)
	j.Advance(n)
	return n, err
}

func (j *Job) Write(p []byte) (int, error) {
	n, err := j.Output.Write(p)
	j.written += int64(n)
	return n, err
}

// Written returns the number of bytes written so far.
func (j *Job) Written() int64 { return j.written }

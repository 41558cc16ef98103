package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"lz78fs/cmd/internal/progress"
	"lz78fs/store"
	"lz78fs/store/tree"
)

// reporter shows a tree job's progress and failures on standard error.
type reporter struct {
	label string
	bar   *progress.Bar
}

// Begin comes twice for an unpack in place that first undoes an archive.
func (r *reporter) Begin(total int64) {
	if r.bar != nil {
		r.bar.Finish()
	}
	r.bar = progress.Start(r.label, total)
}

func (r *reporter) Advance(bytes int64)     { r.bar.Add(bytes) }
func (r *reporter) Noted(path, note string) { r.say(path + ": " + note) }

func (r *reporter) Failed(path string, err error) {
	if errors.Is(err, store.ErrNotBlob) {
		err = fmt.Errorf("%w; if it is a plain file, run lz78fs pack --in-place --encoded=keep on the backing directory", err)
	}
	r.say(path + ": " + describe(err))
}

func (r *reporter) say(line string) {
	if r.bar == nil {
		fmt.Fprintln(os.Stderr, message(line))
		return
	}
	r.bar.Println(message(line))
}

// runJob runs a tree job until it ends or the user interrupts it.
func runJob[T any](label string, job func(context.Context, tree.Observer) (T, error)) (T, error) {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// A second Ctrl-C kills, which loses nothing either.
	context.AfterFunc(ctx, stop)
	r := &reporter{label: label}
	result, err := job(ctx, r)
	if r.bar != nil {
		r.bar.Finish()
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted; nothing is lost, and the same command finishes the job")
	}
	return result, err
}

// convert runs a job that converts files, and prints its summary.
func convert(label, done string, job func(context.Context, tree.Observer) (tree.Summary, error)) error {
	summary, err := runJob(label, job)
	if err != nil && summary == (tree.Summary{}) {
		return err
	}
	return errors.Join(failure(summary, err), emit(summaryLine(done, summary)+"\n"))
}

func summaryLine(done string, summary tree.Summary) string {
	line := fmt.Sprintf("%s %s: %s became %s.", done, files(summary.Converted), formatSize(summary.Before), formatSize(summary.After))
	if summary.Skipped > 0 {
		line += fmt.Sprintf(" %s needed no change.", files(summary.Skipped))
	}
	return line
}

func failure(summary tree.Summary, err error) error {
	if summary.Failed > 0 && err == nil {
		return fmt.Errorf("%s failed; each is named above", files(summary.Failed))
	}
	return err
}

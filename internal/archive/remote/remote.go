// Package remote carries a job's steps to a daemon, over the control channel.
package remote

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/internal/control"
)

// sentinels are the errors that a job tells apart.
var sentinels = []error{nil, archive.ErrChanged, archive.ErrUnfit, archive.ErrOutdated, archive.ErrNotEmpty, archive.ErrBusy}

// failure is an error as it travels.
type failure struct {
	Sentinel int
	Errno    syscall.Errno
	Message  string
}

func (f failure) Error() string { return f.Message }

func (f failure) Unwrap() error {
	if f.Sentinel > 0 && f.Sentinel < len(sentinels) {
		return sentinels[f.Sentinel]
	}
	return f.Errno
}

// answer has each failure once, as many items fail alike. An index counts from 1, and is 0 for success.
type answer struct {
	Failures []failure
	Results  []int
	Err      int
}

// Past maxFailures, they are told only by their kind, so that an answer fits into an extended attribute.
const maxFailures = 48

func (a *answer) add(err error) int {
	if err == nil {
		return 0
	}
	f := failure{Sentinel: slices.IndexFunc(sentinels, func(s error) bool { return errors.Is(err, s) }), Errno: syscall.EIO, Message: fmt.Sprintf("%.400s", err)}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		f.Errno = errno
	}
	if len(a.Failures) >= maxFailures && !slices.Contains(a.Failures, f) {
		f.Message = f.Unwrap().Error()
	}
	if !slices.Contains(a.Failures, f) {
		a.Failures = append(a.Failures, f)
	}
	return slices.Index(a.Failures, f) + 1
}

func (a *answer) at(index int) error {
	if index < 1 || index > len(a.Failures) {
		return nil
	}
	return a.Failures[index-1]
}

// Serve is the daemon's end. It turns the body of a request into that of its result.
func Serve(request []byte, take func(archive.Step) ([]error, error)) ([]byte, error) {
	var step archive.Step
	if err := gob.NewDecoder(bytes.NewReader(request)).Decode(&step); err != nil {
		return nil, fmt.Errorf("%w: %w", syscall.EINVAL, err)
	}
	results, err := take(step)
	var a answer
	a.Err = a.add(err)
	for _, result := range results {
		a.Results = append(a.Results, a.add(result))
	}
	var body bytes.Buffer
	err = gob.NewEncoder(&body).Encode(a)
	return body.Bytes(), err
}

// Take is archive.Archive.Take for a mount. top is the path, in the mount, of the directory that holds the archive.
// A step that has begun is never cancelled, so that its caller knows what became of it.
func Take(top string, step archive.Step) (results []error, err error) {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(step); err != nil {
		return nil, err
	}
	result, err := control.Target(top).Run(context.Background(), control.Request{Command: control.Step, Body: body.Bytes()}, func(float64) {})
	switch {
	case backing.IsOneOf(err, syscall.ENOTSUP, syscall.ENODATA):
		return nil, fmt.Errorf("its daemon knows no archive; mount it again with this lz78fs: %w", err)
	case err != nil:
		return nil, err
	case result.Errno == syscall.ECANCELED:
		return nil, fmt.Errorf("this process was held up for so long that the daemon gave it up; run it again: %w", result.Errno)
	case result.Errno != 0:
		return nil, failure{Errno: result.Errno, Message: result.Message}
	}
	var a answer
	if err := gob.NewDecoder(bytes.NewReader(result.Body)).Decode(&a); err != nil {
		return nil, err
	}
	for _, index := range a.Results {
		results = append(results, a.at(index))
	}
	return results, a.at(a.Err)
}
